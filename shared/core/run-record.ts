import { isKitError } from '../errors/kit-error.ts'
import { type Batch, notify } from './batch.ts'
import { type Delivery, DUPLICATE, isReplay, type Result, unfinished } from './delivery.ts'
import { handOver } from './hand-over.ts'
import { judge } from './judge.ts'
import type { Claim } from './steps.ts'
import type { Turn, Verdict } from './turn.ts'

/** Takes one record from its claim to its stored outcome. It never rejects. */
export async function runRecord(delivery: Delivery, batch: Batch): Promise<Result> {
  const { ledger, offload, hooks } = batch.steps
  const holds = offload?.holds
  const turn: Turn = {
    delivery,
    batch,
    claim: undefined,
    isAlone: false,
    key: undefined,
    startedAt: 0,
  }
  let permits = 0
  let isUsedUp = false
  try {
    const claim = ledger && (await ledger.claim(delivery))
    if (claim?.isFinished) {
      if (delivery.message) await holds?.lift(delivery)
      else holds?.forget(delivery)
      return DUPLICATE
    }
    turn.claim = claim
    const isHeld = claim && holds && !delivery.message && (await holds.isHeld(delivery, claim))

    turn.isAlone = claim !== undefined && !isHeld && mustRunAlone(claim, batch)
    permits = turn.isAlone ? batch.window.size : 1
    const isSuspect = claim?.strikes !== undefined
    const wait = batch.window.acquire(isSuspect ? -1 : delivery.index, permits)
    if (wait) await wait
    if (hooks.length > 0) notify(hooks, (hook) => hook.onBegin?.(delivery))

    const verdict = judgeAge(turn) ?? (isHeld ? FOLLOW_KEY : await judge(turn))
    if (verdict.action === 'offload' && !turn.isAlone) {
      // The worker runs a record once however often it is sent, so sends need no window.
      batch.window.release(permits)
      permits = 0
    }
    const result = verdict.action === 'end' ? verdict.result : await handOver(verdict, turn)
    if (!claim || result.outcome === 'unfinished') return result
    await claim.finish(result.outcome)
    isUsedUp = result.outcome === 'processed'
    if (delivery.message) await holds?.lift(delivery)
    return result
  } catch (error) {
    // What the user's code and the queues throw is dealt with further in. This is the store.
    return unfinished(storeReason(error), error)
  } finally {
    turn.key?.settle(isUsedUp)
    if (permits > 0) batch.window.release(permits)
  }
}

const FOLLOW_KEY: Verdict = { action: 'offload', reason: 'keyHeld' }

function mustRunAlone(claim: Claim, batch: Batch): boolean {
  return claim.strikes !== undefined || (claim.isStuck && batch.aloneLeft-- > 0)
}

function judgeAge({ delivery, batch }: Turn): Verdict | undefined {
  const { stale } = batch.steps
  const { timestamp } = delivery.record
  // Kafka gives -1 for a record without a timestamp, and a replay is old on purpose.
  if (!stale || timestamp < 0 || isReplay(delivery)) return undefined
  if (batch.budget.clock.now() - timestamp <= stale.maxAgeMs) return undefined
  return stale.action === 'skip'
    ? { action: 'end', result: { outcome: 'skipped', reason: 'stale' } }
    : { action: 'deadLetter', reason: 'stale' }
}

function storeReason(error: unknown) {
  const code = isKitError(error) ? error.code : undefined
  if (code === 'DEADLINE_REACHED') return 'deadline'
  return code === 'CLAIM_HELD' ? 'claimHeld' : 'storeFailed'
}
