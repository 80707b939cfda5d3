import { type Result, unfinished } from './delivery.ts'
import type { Transfer, Turn } from './turn.ts'

/** Puts a record in a queue. With no such queue, or with any doubt, it stays unfinished. */
export async function handOver(
  { action, reason, error }: Transfer,
  { delivery, batch, claim }: Turn,
): Promise<Result> {
  const { offload, deadLetter } = batch.steps
  if (action === 'postpone') {
    await offload?.postpone(delivery, claim?.failures ?? (delivery.message?.receiveCount ?? 1) - 1)
    claim?.countFailure(delivery.attempts)
    return unfinished(reason, error)
  }
  const send = action === 'offload' ? offload?.send : deadLetter
  if (!send) return unfinished(reason, error)
  // A send that starts in the reserve would take the time that its own completion needs.
  const { clock, spillsUntil, end } = batch.budget
  if (reason === 'keyHeld' && Number.isFinite(end.at) && clock.now() >= spillsUntil) {
    return unfinished('deadline')
  }
  claim?.check()
  delivery.earlierAttempts += claim?.failedCalls ?? 0
  try {
    await send(delivery, reason, error)
  } catch (sendError) {
    return unfinished('sendFailed', sendError)
  }
  return { outcome: action === 'offload' ? 'offloaded' : 'deadLettered', reason, error }
}
