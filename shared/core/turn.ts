import type { Batch } from './batch.ts'
import type { Delivery, Reason, Result } from './delivery.ts'
import type { Claim, KeyClaim } from './steps.ts'

/** One record's turn in its lane, with what it holds meanwhile. */
export interface Turn {
  readonly delivery: Delivery
  readonly batch: Batch
  claim: Claim | undefined
  key: KeyClaim | undefined
  /** Nothing else of the batch runs, so a kill or a timeout is this record's doing. */
  isAlone: boolean
  /**
   * When its own work began, moved on by each wait for others since. Only a record for which this
   * is early can be blamed for running out of time.
   */
  startedAt: number
}

export interface Transfer {
  readonly action: 'offload' | 'deadLetter' | 'postpone'
  readonly reason: Reason
  readonly error?: unknown
}

/** What is to become of a record: it ends here, or it goes to a queue. */
export type Verdict = { readonly action: 'end'; readonly result: Result } | Transfer

/** Awaits what is not the record's own work, such as a slot or a claim. */
export async function awaitOthers<Value>(turn: Turn, wait: Promise<Value>): Promise<Value> {
  const { clock } = turn.batch.budget
  const since = clock.now()
  const value = await wait
  turn.startedAt += clock.now() - since
  return value
}
