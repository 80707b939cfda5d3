import { explain } from '../explain.ts'
import type { QueueBrowser, Received } from './queue-browser.ts'

/** Holds grow with their number, so that renewing them stays within reach of one computer. */
const MESSAGES_PER_SECOND_OF_HOLD = 200
const CHECKS_PER_HOLD = 6

interface Hold {
  readonly receipt: string
  /** By the wall clock, which unlike a timer goes on while a laptop sleeps. */
  renewAt: number
  endsAt: number
}

/** What went wrong, by the id of a message or an object. */
export type Problems = Map<string, string>

/**
 * The messages that this command has received. SQS shows a message only by hiding it from others,
 * so they are kept hidden until they are deleted or released. After a kill they reappear unaided.
 */
export class HeldMessages {
  readonly #queue: QueueBrowser
  readonly #leastSeconds: number
  readonly #holds = new Map<string, Hold>()
  readonly #timer: NodeJS.Timeout
  #renewal: Promise<unknown> | undefined

  constructor(queue: QueueBrowser, holdSeconds: number) {
    this.#queue = queue
    this.#leastSeconds = holdSeconds
    const renewAll = () => {
      this.#renewal ??= this.#renew([...this.#holds.keys()]).finally(() => {
        this.#renewal = undefined
      })
    }
    this.#timer = setInterval(renewAll, (holdSeconds * 1000) / CHECKS_PER_HOLD).unref()
  }

  get size(): number {
    return this.#holds.size
  }

  get #seconds(): number {
    return Math.max(this.#leastSeconds, Math.ceil(this.size / MESSAGES_PER_SECOND_OF_HOLD))
  }

  /** `fresh` leaves out what came back because its hold ran out, or because SQS repeats itself. */
  async receive(): Promise<{ fresh: Received[]; isEmpty: boolean }> {
    const seconds = this.#seconds
    const times = timesOf(seconds)
    const messages = await this.#queue.receive(seconds)
    const fresh = messages.filter(({ id, receipt }) => {
      const isFresh = !this.#holds.has(id)
      // Only the latest receipt deletes a message.
      this.#holds.set(id, { receipt, ...times })
      return isFresh
    })
    return { fresh, isEmpty: messages.length === 0 }
  }

  /** Resolves to those of the messages that may no longer be held. */
  confirm(ids: string[]): Promise<Problems> {
    return this.#renew(ids)
  }

  async delete(ids: string[]): Promise<Problems> {
    const holds = this.#holdsOf(ids)
    const failures = await this.#queue.delete(holds.map(({ hold }) => hold.receipt))
    const problems: Problems = new Map()
    for (const { id, hold } of holds) {
      if (failures.has(hold.receipt)) problems.set(id, explain(failures.get(hold.receipt)))
      // SQS reports success for a receipt that no longer deletes anything.
      else if (hold.endsAt <= Date.now()) problems.set(id, 'Its visibility timeout had run out.')
      else this.#holds.delete(id)
    }
    return problems
  }

  /** Makes the messages visible again, and resolves to the number that stay hidden for now. */
  async release(): Promise<number> {
    clearInterval(this.#timer)
    await this.#renewal
    const holds = [...this.#holds.values()]
    this.#holds.clear()
    const receipts = holds.map(({ receipt }) => receipt)
    const failures = await this.#queue.hide(receipts, 0)
    return holds.filter(({ receipt, endsAt }) => failures.has(receipt) && endsAt > Date.now())
      .length
  }

  async #renew(ids: string[]): Promise<Problems> {
    const due = this.#holdsOf(ids).filter(({ hold }) => hold.renewAt <= Date.now())
    const seconds = this.#seconds
    const times = timesOf(seconds)
    const receipts = due.map(({ hold }) => hold.receipt)
    const failures = await this.#queue.hide(receipts, seconds)
    const problems: Problems = new Map()
    for (const { id, hold } of due) {
      if (!failures.has(hold.receipt)) Object.assign(hold, times)
      else problems.set(id, explain(failures.get(hold.receipt)))
    }
    return problems
  }

  #holdsOf(ids: string[]): { id: string; hold: Hold }[] {
    return ids.flatMap((id) => {
      const hold = this.#holds.get(id)
      return hold ? [{ id, hold }] : []
    })
  }
}

/** Taken before the request, so that a hold never seems to last longer than it does. */
function timesOf(seconds: number): Omit<Hold, 'receipt'> {
  const now = Date.now()
  return { renewAt: now + seconds * 500, endsAt: now + seconds * 1000 }
}
