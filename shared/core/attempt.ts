import { handlingOf, isKitError } from '../errors/kit-error.ts'
import { callHandler } from './call-handler.ts'
import type { Pass } from './circuit.ts'
import type { Clock } from './clock.ts'
import type { Reason } from './delivery.ts'
import type { Prepare, Task } from './steps.ts'
import { awaitOthers, type Turn } from './turn.ts'

/** How an attempt at a record ended. */
export type Ending =
  | { kind: 'succeeded' }
  | { kind: 'duplicate' | 'skipped' | 'heavy' | 'guilty' }
  /** Not the record's fault: it stays unfinished. */
  | { kind: 'held'; reason: Reason; error?: unknown }
  /** No retry can help. */
  | { kind: 'refused'; reason: Reason; error: unknown }
  | { kind: 'exhausted'; error: unknown }
  /** There was no time to begin the next call. */
  | { kind: 'late'; error?: unknown }
  | { kind: 'aborted'; startedEarly: boolean; error: unknown }

/** Decodes a record, asks the user's rules about it, claims its business key and runs it. */
export async function attempt(turn: Turn, pass: Pass | undefined): Promise<Ending> {
  const { delivery, batch } = turn
  const { clock, work } = batch.budget
  const { offload, ledger } = batch.steps
  let prepared: ReturnType<Prepare>
  let task: Task | undefined
  let key: string | undefined
  turn.startedAt = clock.now()
  try {
    prepared = batch.prepare(delivery.record, work.signal)
    task = prepared instanceof Promise ? await work.race(prepared) : prepared
    if (!task) return { kind: 'skipped' }
    if (offload?.when && !delivery.message) {
      const isHeavy = offload.when(task.record)
      if (isHeavy instanceof Promise ? await work.race(isHeavy) : isHeavy) return { kind: 'heavy' }
    }
    key = ledger?.businessKey(task.record)
  } catch (error) {
    if (work.passed) {
      // A codec that heeds its signal was waiting for its registry, which is not the record's fault.
      delivery.hasRun = task !== undefined || (await isStillPending(prepared, clock))
      const startedEarly = delivery.hasRun && batch.budget.isEarly(turn.startedAt)
      return { kind: 'aborted', startedEarly, error }
    }
    if (handlingOf(error) === 'hold') return { kind: 'held', reason: 'unavailable', error }
    return { kind: 'refused', reason: task ? 'callbackFailed' : decodeReason(error), error }
  }

  if (ledger && key !== undefined) {
    turn.key = await awaitOthers(turn, ledger.claimKey(key, delivery))
    if (!turn.key) return { kind: 'duplicate' }
  }
  const ending = await callHandler(task, key, turn, pass)
  if (turn.key && ending.kind !== 'succeeded') {
    // An aborted handler may still be running, so its key stays claimed until the lease ends.
    if (ending.kind !== 'aborted') await turn.key.release()
    // Now, because the circuit's verdict on this record may wait for the key's next one.
    turn.key.settle(false)
  }
  return ending
}

const decodeReason = (error: unknown): Reason =>
  isKitError(error) && error.code === 'UNKNOWN_TYPE' ? 'unknownType' : 'decodeFailed'

function isStillPending(work: unknown, clock: Clock): Promise<boolean> {
  return new Promise((resolve) => {
    const settle = () => resolve(false)
    Promise.resolve(work).then(settle, settle)
    clock.soon(() => resolve(true))
  })
}
