import type { Table } from '../aws/table.ts'
import type { Budget } from '../core/budget.ts'
import { backoffMs } from '../core/retry-policy.ts'
import { KitError } from '../errors/kit-error.ts'

/** The terms on which one batch takes its leases. */
export interface Tenancy {
  readonly table: Table
  readonly budget: Budget
  /** A random token that fences every write of this batch. */
  readonly owner: string
  /** Epoch milliseconds: when Lambda ends the invocation at the latest. */
  readonly leaseUntil: number
  /** Epoch seconds. */
  readonly expiresAt: number
}

const POLLING = { baseDelayMs: 40, maxDelayMs: 1000 }

/** Waits before another look at a lease that someone else holds, or throws if time is up. */
export async function awaitLease(
  { clock, work }: Budget,
  wait: { heldUntil: number; givesUpAt: number; looks: number },
): Promise<void> {
  const now = clock.now()
  if (now >= wait.givesUpAt || work.passed) {
    throw new KitError(
      'CLAIM_HELD',
      `Another invocation, running or crashed, holds the lease for up to ` +
        `${Math.max(0, wait.heldUntil - now)} ms more. The next delivery tries again.`,
      { handling: 'hold' },
    )
  }
  const pollMs = backoffMs(POLLING, wait.looks, clock.random())
  await work.sleep(Math.max(1, Math.min(pollMs, wait.heldUntil - now, wait.givesUpAt - now)))
}
