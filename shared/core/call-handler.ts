import { handlingOf } from '../errors/kit-error.ts'
import { positionKey } from '../records/identity.ts'
import type { RawRecord } from '../records/record.ts'
import type { Ending } from './attempt.ts'
import { notify } from './batch.ts'
import type { Pass } from './circuit.ts'
import { backoffMs, mergeRetry, NO_RETRIES, type RetryPolicy } from './retry-policy.ts'
import type { Call, Hooks, RecordContext, Task } from './steps.ts'
import type { Turn } from './turn.ts'

const SUCCEEDED: Ending = { kind: 'succeeded' }

/** Calls the handler in a free slot, and again after each failure that deserves a retry. */
export async function callHandler(
  task: Task,
  businessKey: string | undefined,
  { delivery, batch, claim }: Turn,
  pass: Pass | undefined,
): Promise<Ending> {
  const { budget, slots, steps } = batch
  const { clock, work } = budget
  const { hooks } = steps
  const call: Call = { delivery, task, budget }
  let startedEarly = false
  let error: unknown

  for (;;) {
    const wait = slots.acquire(delivery.index)
    if (wait) await wait
    const startedAt = clock.now()
    try {
      if (!budget.hasTimeForRecord()) return outOfTime(startedEarly, error)
      if (pass && !pass.isValid()) return { kind: 'held', reason: 'circuitOpen', error }
      claim?.check()
      if (delivery.attempts++ === 0) startedEarly = budget.isEarly()
      budget.pace.hasStartedRecord = true
      const context = new Context(work.signal, delivery.attempts, batch.scope, task, businessKey)
      if (hooks.length > 0) notify(hooks, (hook) => hook.onCall?.(call))
      try {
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

    if (work.passed) return { kind: 'aborted', startedEarly, error }
    if (handlingOf(error) === 'hold') return { kind: 'held', reason: 'unavailable', error }
    const policy = mergeRetry(steps.retry ?? NO_RETRIES, task.retry)
    if (!isTransient(error, policy)) return { kind: 'refused', reason: 'permanentError', error }
    if (delivery.attempts > policy.retries) return { kind: 'exhausted', error }
    const delayMs = backoffMs(policy, delivery.attempts, clock.random())
    if (!budget.hasTimeForRecord(delayMs) || clock.now() + delayMs >= budget.waitsUntil()) {
      return outOfTime(startedEarly, error)
    }
    notify(hooks, (hook) => hook.onRetry?.(call, error, delayMs))
    await work.sleep(delayMs)
  }
}

// A record that had the whole invocation would get no more retries from the next one.
const outOfTime = (startedEarly: boolean, error: unknown): Ending =>
  startedEarly ? { kind: 'exhausted', error } : { kind: 'late', error }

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

  constructor(signal: AbortSignal, attempt: number, scope: string, task: Task, key?: string) {
    this.signal = signal
    this.attempt = attempt
    this.#scope = scope
    this.#record = task.record
    this.#key = key
  }

  /** Hashing costs more than all the rest of a record's way, so it waits until it is asked for. */
  get idempotencyKey(): string {
    this.#key ??= positionKey(this.#scope, this.#record)
    return this.#key
  }
}
