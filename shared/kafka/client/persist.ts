import { systemClock } from '../../core/clock.ts'
import { Cutoff } from '../../core/cutoff.ts'
import { backoffMs } from '../../core/retry-policy.ts'
import { Fault } from './faults.ts'

/** The time that one Kafka call has, with all of its attempts. */
export interface Limits {
  /** The hard deadline, which closes the sockets that are waited on. */
  readonly cutoff: Cutoff
  /** How long the broker may stay quiet during the first attempt. Later ones wait longer. */
  readonly attemptMs: number
  /** How long a call may fail before it is given up, however much time is left. */
  readonly timeoutMs: number
}

export interface Attempt {
  readonly cutoff: Cutoff
  /** How long the broker may stay quiet. */
  readonly patienceMs: number
}

const BACKOFF = { baseDelayMs: 50, maxDelayMs: 500 }
/** Enough for a topic that was just created to reach every broker. */
const UNKNOWN_TOPIC_ATTEMPTS = 5

/** The client's one retry loop. It throws the fault that says most about the cause. */
export async function persist<Value>(
  { cutoff: outer, attemptMs, timeoutMs }: Limits,
  work: (attempt: Attempt) => Promise<Value>,
): Promise<Value> {
  const cutoff = new InnerCutoff(outer, timeoutMs)
  let previous: Fault | undefined
  try {
    for (let count = 1; ; count++) {
      try {
        return await work({ cutoff, patienceMs: attemptMs * Math.min(count, 3) })
      } catch (error) {
        if (!(error instanceof Fault && error.isTransient)) throw error
        if (!error.isCut || !previous) previous = error
        if (error.code === 'KAFKA_UNKNOWN_TOPIC' && count >= UNKNOWN_TOPIC_ATTEMPTS) throw error
      }
      const delayMs = backoffMs(BACKOFF, count, Math.random())
      if (delayMs >= cutoff.leftMs) throw previous
      await cutoff.sleep(delayMs)
      if (cutoff.passed) throw previous
    }
  } finally {
    cutoff.dispose()
  }
}

/** A cutoff that comes after a delay, or with the outer one if that is earlier or is cut. */
export class InnerCutoff extends Cutoff {
  readonly #outer: Cutoff | undefined
  readonly #follow = () => this.cut()

  constructor(outer: Cutoff | undefined, delayMs: number) {
    super(systemClock, Date.now() + Math.min(delayMs, outer?.leftMs ?? delayMs))
    this.#outer = outer
    outer?.signal.addEventListener('abort', this.#follow)
  }

  override dispose(): void {
    super.dispose()
    this.#outer?.signal.removeEventListener('abort', this.#follow)
  }
}

/** Limits outside an invocation. With no timer of their own, they need no disposing. */
export const limitsOf = (timeoutMs: number): Limits => ({
  cutoff: new Cutoff(systemClock, Number.POSITIVE_INFINITY),
  attemptMs: Math.min(timeoutMs / 3, 2000),
  timeoutMs,
})
