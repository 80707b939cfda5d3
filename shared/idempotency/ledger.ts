import type { Table } from '../aws/table.ts'
import type { Budget } from '../core/budget.ts'
import type { Outage } from '../core/circuit.ts'
import type { Delivery } from '../core/delivery.ts'
import type { Claim, Ledger } from '../core/steps.ts'
import { entryOf, PAGE_SIZE, pageId, queuePageId, toSeconds, wasProcessed } from './item-format.ts'
import { KeyClaims } from './key-claims.ts'
import { Page } from './page.ts'
import type { Tenancy } from './tenancy.ts'

/** Up to this many pages are leased at once: even a redelivery then takes only four requests. */
const PAGES_LEASED_AT_ONCE = 2

/** Further pages wait for their first record, since the invocation may never get to it. */
const PAGES_LEASED_AHEAD = 100

export interface LedgerOptions {
  table: Table
  budget: Budget
  scope: string
  owner: string
  ttlSeconds: number
  businessKey: Ledger['businessKey']
  currentOutage: () => Outage | undefined
}

/** Starts to lease the pages of a batch's records. */
export function openLedger(deliveries: readonly Delivery[], options: LedgerOptions): Ledger {
  const { table, budget, scope, owner, businessKey } = options
  const tenancy: Tenancy = {
    table,
    budget,
    owner,
    leaseUntil: budget.timeoutAt,
    expiresAt: toSeconds(budget.timeoutAt) + 1 + options.ttlSeconds,
  }
  const pages = new Map<string, Page>()
  const pageOfDelivery = deliveries.map((delivery) => {
    const { record, message } = delivery
    const name = message
      ? queuePageId(scope, record)
      : `${Math.floor(record.offset / PAGE_SIZE)} ${record.partition} ${record.topic}`
    const page =
      pages.get(name) ??
      new Page(message ? name : pageId(scope, record), tenancy, options.currentOutage)
    pages.set(name, page)
    page.add(delivery)
    return page
  })
  const [first, ...others] = pages.values()
  // The first page tells whether this is a redelivery, for which one read can settle the others.
  const isRedelivery = first?.open(false) ?? false
  const waitsForFirst = pages.size > PAGES_LEASED_AT_ONCE && !deliveries[0]?.message
  const unopened = new Set(others)
  const opened = (page: Page) => {
    if (unopened.delete(page)) void page.open(waitsForFirst && isRedelivery)
    return page
  }
  for (const page of others.slice(0, PAGES_LEASED_AHEAD)) opened(page)

  const pageOf = (delivery: Delivery) => pageOfDelivery[delivery.index] as Page
  const keys = new KeyClaims(tenancy)

  /** A queued record may have run after all, when its consumer doubted the send and tried again. */
  async function claimQueued(delivery: Delivery): Promise<Claim> {
    const { record } = delivery
    const [claim, partitionPage] = await Promise.all([
      opened(pageOf(delivery)).claim(delivery),
      table.get(pageId(scope, record)),
    ])
    if (claim.isFinished || !wasProcessed(partitionPage, entryOf(record), budget.clock.now())) {
      return claim
    }
    await claim.finish('duplicate')
    return { ...claim, isFinished: true }
  }

  return {
    scope,
    claim: (delivery) =>
      delivery.message ? claimQueued(delivery) : opened(pageOf(delivery)).claim(delivery),
    abandon: (delivery, wasAborted) => pageOf(delivery).abandon(delivery, wasAborted),
    businessKey,
    claimKey: (key, delivery) =>
      keys.claim(key, { page: pageOf(delivery).id, entry: entryOf(delivery.record) }),
    async close() {
      await Promise.all(Array.from(pages.values(), (page) => page.close()))
    },
  }
}
