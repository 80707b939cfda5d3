import type { Item } from '../aws/ports.ts'
import type { Outage } from '../core/circuit.ts'
import { type Delivery, type FinishedOutcome, isReplay } from '../core/delivery.ts'
import type { Claim } from '../core/steps.ts'
import { KitError } from '../errors/kit-error.ts'
import { acquirePage } from './acquire-page.ts'
import {
  type Entries,
  entryOf,
  numberIn,
  OUTCOME_TAG,
  PAGE_SIZE,
  packEntries,
  slotOf,
  unpackEntries,
} from './item-format.ts'
import { SharedWrites } from './shared-writes.ts'
import type { Tenancy } from './tenancy.ts'

/** Deliveries without progress after which a page's records run alone. */
const STUCK_AFTER = 2
/** A page outgrows its size only when its topic is recreated again and again. */
const MAX_ENTRIES = 4 * PAGE_SIZE

/** One item of the table: a lease on a range of offsets, and which of its records finished. */
export class Page {
  readonly id: string
  readonly #tenancy: Tenancy
  readonly #currentOutage: () => Outage | undefined
  /** The batch's records in this page that have no outcome yet. At none the lease is given back. */
  readonly #pending = new Map<Delivery, number>()
  /** Those of them whose turn in their lane has come. */
  readonly #begun = new Set<Delivery>()
  /** Stored as finished, or about to be. */
  #done: Entries = new Map()
  #suspects: Entries = new Map()
  /** The page as it was when the lease was granted. Undefined without a lease. */
  #leased: Item | undefined
  #since = 0
  #opening: Promise<void> | undefined
  /** Why no more records may start. */
  #failure: unknown
  #failures = 0
  #failedCalls = 0
  #hasProgress = false
  #hasUnfinished = false
  #wasAborted = false
  /** Grows with each write, so that one delayed on its way cannot undo a later one. */
  #seq = 0
  readonly #writes: SharedWrites

  constructor(id: string, tenancy: Tenancy, currentOutage: () => Outage | undefined) {
    this.id = id
    this.#tenancy = tenancy
    this.#currentOutage = currentOutage
    this.#writes = new SharedWrites(tenancy.budget.clock, () =>
      this.#write().catch((error: unknown) => {
        this.#failure ??= error
        throw error
      }),
    )
  }

  add(delivery: Delivery): void {
    this.#pending.set(delivery, entryOf(delivery.record))
  }

  /**
   * `readsFirst` costs a read, and saves two writes if every record turns out finished. Resolves,
   * without waiting for anyone's lease, to whether the page shows signs of an earlier delivery.
   */
  open(readsFirst: boolean | Promise<boolean>): Promise<boolean> {
    const { promise, resolve: report } = Promise.withResolvers<boolean>()
    const isNeeded = (seen: Item | undefined) => {
      report(true)
      return this.#load(seen) > 0
    }
    this.#opening = acquirePage(this.id, this.#tenancy, { readsFirst, isNeeded }).then(
      (page) => {
        if (!page) return
        this.#leased = page
        this.#since = this.#tenancy.budget.clock.now()
        this.#failures = numberIn(page, 'failures')
        this.#failedCalls = numberIn(page, 'failedCalls')
        report(this.#load(page) < this.#pending.size)
        this.#prune()
        this.#releaseIfIdle()
      },
      (error: unknown) => {
        this.#failure = error
        report(true)
      },
    )
    return promise
  }

  async claim(delivery: Delivery): Promise<Claim> {
    await this.#opening
    const entry = this.#pending.get(delivery) ?? entryOf(delivery.record)
    const isFinished = this.#isFinished(delivery, entry)
    if (isFinished) {
      this.#pending.delete(delivery)
      this.#releaseIfIdle()
    } else {
      this.#check()
      this.#begun.add(delivery)
    }
    const since = numberIn(this.#leased, 'outageSince')
    return {
      isFinished,
      since: this.#since,
      tenure: numberIn(this.#leased, 'tenure'),
      isStuck: numberIn(this.#leased, 'starts') > STUCK_AFTER,
      strikes: this.#suspects.get(entry),
      failures: this.#failures,
      failedCalls: this.#failedCalls,
      outage: since ? { since, probedAt: numberIn(this.#leased, 'outageProbedAt') } : undefined,
      check: () => this.#check(),
      countFailure: (calls) => {
        this.#failures++
        this.#failedCalls += calls
      },
      setStrikes: (strikes) => {
        this.#suspects.set(entry, strikes)
        return this.#writes.request(false)
      },
      finish: (outcome) => this.#finish(delivery, entry, outcome),
    }
  }

  abandon(delivery: Delivery, wasAborted: boolean): void {
    if (!this.#pending.delete(delivery)) return
    this.#begun.delete(delivery)
    this.#hasUnfinished = true
    this.#wasAborted ||= wasAborted
    this.#releaseIfIdle()
  }

  async close(): Promise<void> {
    await this.#opening
    await this.#writes.settled()
  }

  /** Returns how many records still need the lease. */
  #load(page: Item | undefined): number {
    this.#done = unpackEntries(page?.done)
    this.#suspects = unpackEntries(page?.suspects)
    let needing = 0
    for (const [delivery, entry] of this.#pending) if (!this.#isFinished(delivery, entry)) needing++
    return needing
  }

  /** Drops what earlier incarnations of the topic left at the offsets of this batch. */
  #prune(): void {
    if (this.#done.size < MAX_ENTRIES) return
    const current = new Set(this.#pending.values())
    const slots = new Set([...current].map(slotOf))
    for (const entry of this.#done.keys()) {
      if (slots.has(slotOf(entry)) && !current.has(entry)) this.#done.delete(entry)
    }
  }

  #isFinished(delivery: Delivery, entry: number): boolean {
    const tag = this.#done.get(entry)
    return tag !== undefined && (tag === OUTCOME_TAG.processed || !isReplay(delivery))
  }

  #check(): void {
    if (this.#failure) throw this.#failure
    const { budget, leaseUntil } = this.#tenancy
    if (!this.#leased || budget.clock.now() >= leaseUntil) throw leaseLost()
  }

  #finish(delivery: Delivery, entry: number, outcome: FinishedOutcome): Promise<void> {
    this.#pending.delete(delivery)
    this.#begun.delete(delivery)
    this.#done.set(entry, OUTCOME_TAG[outcome])
    this.#suspects.delete(entry)
    this.#failures = 0
    this.#failedCalls = 0
    this.#hasProgress = true
    return this.#writes.request(this.#begun.size > 0)
  }

  #releaseIfIdle(): void {
    // A lease that cannot be given back ends with the invocation anyway.
    if (this.#leased && this.#pending.size === 0) this.#writes.request(false).catch(() => {})
  }

  async #write(): Promise<void> {
    const { table, owner, leaseUntil } = this.#tenancy
    const isLast = this.#pending.size === 0
    const outage = this.#hasUnfinished || !isLast ? this.#currentOutage() : undefined
    const seq = ++this.#seq
    const written = await table.update(
      {
        id: this.id,
        condition: {
          all: [
            { name: 'owner', is: '=', value: owner },
            // A delayed request for the lease can make this the owner again, but in a later tenure.
            { name: 'tenure', is: '=', value: numberIn(this.#leased, 'tenure') },
            { name: 'seq', is: '<=', value: seq },
          ],
        },
        set: {
          seq,
          leaseUntil: isLast ? 0 : leaseUntil,
          done: packEntries(this.#done),
          suspects: packEntries(this.#suspects),
          starts: this.#startsWithoutProgress(isLast),
          failures: this.#failures || undefined,
          failedCalls: this.#failedCalls || undefined,
          outageSince: outage?.since,
          outageProbedAt: outage?.probedAt,
        },
      },
      { place: 'first' },
    )
    if (!written) throw leaseLost()
  }

  /** Taking the lease counted this delivery. It stays counted if it dies or times out in vain. */
  #startsWithoutProgress(isLast: boolean): number {
    if (this.#hasProgress || (isLast && !this.#hasUnfinished)) return 0
    return numberIn(this.#leased, 'starts') - (isLast && !this.#wasAborted ? 1 : 0)
  }
}

const leaseLost = () =>
  new KitError(
    'LEASE_LOST',
    'The lease ran out or another invocation took it over. The next delivery sorts it out.',
    { handling: 'hold' },
  )
