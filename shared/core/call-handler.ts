import { handlingOf } from '../errors/kit-error.ts'
import { positionKey } from '../records/identity.ts'
import type { RawRecord } from '../records/record.ts'
import type { Ending } from './attempt.ts'
import { type Batch, notify } from './batch.ts'
import type { Pass } from './circuit.ts'
import type { Delivery } from './delivery.ts'
import { backoffMs, mergeRetry, NO_RETRIES, type RetryPolicy } from './retry-policy.ts'
import type { Call, Hooks, RecordContext, Task } from './steps.ts'
import { awaitOthers, type Turn } from './turn.ts'

const SUCCEEDED: Ending = { kind: 'succeeded' }

/** Calls the handler in a free slot, and again after each failure that deserves a retry. */
export async function callHandler(
  task: Task,
  businessKey: string | undefined,
  turn: Turn,
  pass: Pass | undefined,
): Promise<Ending> {
  const { delivery, batch, claim } = turn
  const { budget, slots, steps } = batch
  const { clock, work } = budget
  const { hooks } = steps
  let call: Call = { delivery, task, budget }
  let error: unknown

  for (;;) {
    const wait = slots.acquire(delivery.index)
    if (wait) await awaitOthers(turn, wait)
    const startedAt = clock.now()
    try {
      if (!budget.hasTimeForRecord()) return outOfTime(turn, error)
      if (pass && !pass.isValid()) return { kind: 'held', reason: 'circuitOpen', error }
      claim?.check()
      delivery.attempts++
      delivery.hasRun = true
      budget.pace.hasStartedRecord = true
      const context = new Context(work.signal, delivery, batch.scope, businessKey)
      if (hooks.length > 0) notify(hooks, (hook) => hook.onCall?.(call))
      try {
        if (delivery.attempts > 1) call = await decodeAgain(call, batch)
        const returned = invoke(call, context, hooks, 0)
        if (isThenable(returned)) await work.race(returned)
        return SUCCEEDED
      } catch (thrown) {
        error = thrown
      } finally {
        const durationMs = clock.now() - startedAt
        budget.learn(durationMs)
        if (hooks.length > 0) notify(hooks, (hook) => hook.onReturn?.(call, durationMs))
      }
    } finally {
      slots.release()
    }

    if (work.passed) return { kind: 'aborted', startedEarly: budget.isEarly(turn.startedAt), error }
    if (handlingOf(error) === 'hold') return { kind: 'held', reason: 'unavailable', error }
    const policy = mergeRetry(steps.retry ?? NO_RETRIES, task.retry)
    if (!isTransient(error, policy)) return { kind: 'refused', reason: 'permanentError', error }
    if (delivery.attempts > policy.retries) return { kind: 'exhausted', error }
    const delayMs = backoffMs(policy, delivery.attempts, clock.random())
    if (!budget.hasTimeForRecord(delayMs) || clock.now() + delayMs >= budget.waitsUntil()) {
      return outOfTime(turn, error)
    }
    notify(hooks, (hook) => hook.onRetry?.(call, error, delayMs))
    await work.sleep(delayMs)
  }
}

// A record that had the whole invocation would get no more retries from the next one.
function outOfTime({ delivery, batch, startedAt }: Turn, error: unknown): Ending {
  const hadItsTime = delivery.attempts > 0 && batch.budget.isEarly(startedAt)
  return { kind: hadItsTime ? 'exhausted' : 'late', error }
}

/** The call that failed may have changed the record that it was given. */
async function decodeAgain(call: Call, { prepare, budget: { work } }: Batch): Promise<Call> {
  const task = await work.race(Promise.resolve(prepare(call.delivery.record, work.signal)))
  return { ...call, task: task ?? call.task }
}

function invoke(
  call: Call,
  context: RecordContext,
  hooks: readonly Hooks[],
  from: number,
): unknown {
  for (let index = from; index < hooks.length; index++) {
    const hook = hooks[index]
    if (hook?.around) return hook.around(call, () => invoke(call, context, hooks, index + 1))
  }
  const { handler, record } = call.task
  // `Task` pairs a handler with the record that its own codecs decoded.
  return handler(record as never, context)
}

function isTransient(error: unknown, { retryIf }: RetryPolicy): boolean {
  try {
    return handlingOf(error) === 'retry' && retryIf(error)
  } catch {
    return false
  }
}

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function'

class Context implements RecordContext {
  readonly signal: AbortSignal
  readonly attempt: number
  readonly #scope: string
  readonly #record: RawRecord
  #key: string | undefined

  constructor(signal: AbortSignal, delivery: Delivery, scope: string, key?: string) {
    this.signal = signal
    this.attempt = delivery.attempts
    this.#scope = scope
    this.#record = delivery.record
    this.#key = key
  }

  /** Hashing costs more than all the rest of a record's way, so it waits until it is asked for. */
  get idempotencyKey(): string {
    this.#key ??= positionKey(this.#scope, this.#record)
    return this.#key
  }
}
