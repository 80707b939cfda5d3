import type { Table } from '../aws/table.ts'
import type { Clock } from '../core/clock.ts'
import { type Delivery, isReplay } from '../core/delivery.ts'
import type { Claim, Holds } from '../core/steps.ts'
import { KitError } from '../errors/kit-error.ts'
import type { Store } from '../handler/registry.ts'
import {
  entryOf,
  holdId,
  ITEM_VERSION,
  pageId,
  toSeconds,
  unlessExpired,
  unpackEntries,
} from '../idempotency/item-format.ts'
import { groupOf, positionKey } from '../records/identity.ts'

/** A day more than SQS can keep a message. */
const HOLD_SECONDS = 15 * 24 * 3600

interface Known {
  readonly readAt: number
  /** Who placed the stored hold. */
  readonly owner: string | undefined
  isHeld: boolean
  isPlaced: boolean
}

/**
 * A hold says that a lane has records in the FIFO queue, and names the last of them. The consumer
 * places it before it sends, and the worker lifts it when it finishes that very record. A hold that
 * outlives its message is harmless: the lane's next record follows it, renames it and lifts it.
 */
export class KeyHolds implements Holds {
  readonly #table: Table
  readonly #scope: string
  readonly #clock: Clock
  readonly #owner: string
  readonly #known = new Map<string, Known>()
  /** Of the lease under which the lane's current record runs. */
  readonly #tenureOfLane = new Map<string, number>()
  readonly #lastOfLane = new Map<string, Delivery>()

  constructor({ table, scope, owner }: Store, clock: Clock, deliveries: readonly Delivery[]) {
    this.#table = table
    this.#scope = scope
    this.#owner = owner
    this.#clock = clock
    for (const delivery of deliveries) this.#lastOfLane.set(delivery.lane, delivery)
  }

  /** What was read before the record's lease was granted may miss the last holder's sends. */
  async isHeld({ lane }: Delivery, { since, tenure }: Claim): Promise<boolean> {
    this.#tenureOfLane.set(lane, tenure)
    const known = this.#known.get(lane)
    if (known && known.readAt >= since) return known.isHeld
    const readAt = this.#clock.now()
    const stored = await this.#table.get(holdId(this.#scope, groupOf(lane)))
    const isHeld = unlessExpired(stored, readAt) !== undefined
    this.#known.set(lane, {
      readAt,
      isHeld,
      owner: stored && String(stored.owner),
      isPlaced: false,
    })
    return isHeld
  }

  forget({ lane }: Delivery): void {
    this.#known.delete(lane)
  }

  /** The rest of the lane follows this record, so one write covers them all. */
  async place(delivery: Delivery): Promise<void> {
    const known = this.#known.get(delivery.lane)
    if (known?.isPlaced) return
    const last = positionKey(this.#scope, (this.#lastOfLane.get(delivery.lane) ?? delivery).record)
    const owner = this.#owner
    // The hold that was read may be that of an invocation which has taken the lease over.
    if (known?.owner !== undefined) {
      const page = await this.#table.get(pageId(this.#scope, delivery.record))
      const tenure = this.#tenureOfLane.get(delivery.lane)
      if (page?.owner !== owner || page.tenure !== tenure) throw overtaken()
    }
    const expiresAt = toSeconds(this.#clock.now()) + HOLD_SECONDS
    const placed = await this.#table.update({
      id: holdId(this.#scope, groupOf(delivery.lane)),
      set: { v: ITEM_VERSION, owner, last, expiresAt },
      // Only over what was read: a write delayed on its way must not move a later hold back.
      condition: {
        any: [
          { absent: 'id' },
          { name: 'owner', is: '=', value: owner },
          { name: 'owner', is: '=', value: known?.owner ?? owner },
        ],
      },
    })
    if (!placed) throw overtaken()
    if (known) Object.assign(known, { isHeld: true, isPlaced: true })
  }

  async lift(delivery: Delivery): Promise<void> {
    const { message, record } = delivery
    if (!message || isReplay(delivery)) return
    const id = holdId(this.#scope, message.label.group)
    const value = positionKey(this.#scope, record)
    try {
      const [hold, page] = await Promise.all([
        this.#table.get(id),
        this.#table.get(pageId(this.#scope, record)),
      ])
      // Until the consumer has stored that it sent the record, Kafka may deliver it again. The hold
      // then sends it here, where it is known as finished, instead of letting it run inline.
      if (hold?.last !== value || !unpackEntries(page?.done).has(entryOf(record))) return
      await this.#table.delete(id, { name: 'owner', is: '=', value: String(hold.owner) })
    } catch {
      // The hold stays, which is harmless.
    }
  }
}

const overtaken = () =>
  new KitError('LEASE_LOST', 'Another invocation is offloading records of this key.')
