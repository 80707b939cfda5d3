import type { Condition } from '../aws/ports.ts'
import type { KeyClaim } from '../core/steps.ts'
import {
  ITEM_VERSION,
  keyClaimId,
  numberIn,
  toSeconds,
  unlessExpired,
  wasProcessed,
} from './item-format.ts'
import { awaitLease, type Tenancy } from './tenancy.ts'

/** The record that claims a key, by where its outcome will be stored. */
export interface Claimant {
  readonly page: string
  readonly entry: number
}

/**
 * Business keys. A claim names its record, and the key is used up once that record's page says
 * "processed". So a key costs one write, and no kill can come between it and its completion.
 */
export class KeyClaims {
  readonly #tenancy: Tenancy
  /** For each key that a record of this batch has asked for: whether it ended up used. */
  readonly #turns = new Map<string, Promise<boolean>>()

  constructor(tenancy: Tenancy) {
    this.#tenancy = tenancy
  }

  /** Resolves to undefined if the key is used up. */
  async claim(key: string, claimant: Claimant): Promise<KeyClaim | undefined> {
    const { table, owner } = this.#tenancy
    const id = keyClaimId(key)
    const earlier = this.#turns.get(id)
    const { promise, resolve: settle } = Promise.withResolvers<boolean>()
    this.#turns.set(id, promise)
    try {
      if ((earlier && (await earlier)) || !(await this.#take(id, claimant))) {
        settle(true)
        return undefined
      }
    } catch (error) {
      settle(false)
      throw error
    }
    // A claim that cannot be released ends with its lease.
    return { settle, release: () => table.delete(id, heldBy(owner, claimant)).catch(() => {}) }
  }

  async #take(id: string, claimant: Claimant): Promise<boolean> {
    const { table, budget, owner, leaseUntil, expiresAt } = this.#tenancy
    const { clock, work } = budget
    const set = { v: ITEM_VERSION, owner, leaseUntil, expiresAt, ...claimant }
    const take = (condition: Condition) => table.update({ id, set, condition }, { cutoff: work })

    const givesUpAt = budget.waitsUntil()
    for (let looks = 1; ; looks++) {
      if (await take(isFree(clock.now()))) return true
      for (; ; looks++) {
        const held = unlessExpired(await table.get(id), clock.now())
        if (!held) break
        const holder = { page: String(held.page), entry: numberIn(held, 'entry') }
        const heldUntil = numberIn(held, 'leaseUntil')
        // A record may take its own claim back: its page's lease shows that nobody else runs it.
        const isOwn = isSame(holder, claimant)
        // Judged before the page is read, so that a last-moment completion is not missed.
        const mayTake = isOwn || heldUntil <= clock.now()
        if (!isOwn && wasProcessed(await table.get(holder.page), holder.entry, clock.now())) {
          return false
        }
        // Only over what was read, so that a write delayed on its way cannot end a later claim.
        if (mayTake && (await take(heldBy(String(held.owner), holder)))) return true
        await awaitLease(budget, { heldUntil, givesUpAt, looks })
      }
      if (looks > 1) await awaitLease(budget, { heldUntil: 0, givesUpAt, looks })
    }
  }
}

const isSame = (a: Claimant, b: Claimant) => a.page === b.page && a.entry === b.entry

const heldBy = (owner: string, { page, entry }: Claimant): Condition => ({
  all: [
    { name: 'owner', is: '=', value: owner },
    { name: 'page', is: '=', value: page },
    { name: 'entry', is: '=', value: entry },
  ],
})

const isFree = (now: number): Condition => ({
  any: [{ absent: 'id' }, { name: 'expiresAt', is: '<=', value: toSeconds(now) }],
})
