import type { Budget } from './budget.ts'
import type { Semaphore } from './semaphore.ts'
import type { Hooks, Prepare, Steps } from './steps.ts'

/** What the records of one batch share. */
export interface Batch {
  readonly budget: Budget
  readonly steps: Steps
  readonly prepare: Prepare
  /** Names the consumer in idempotency keys. */
  readonly scope: string
  /** One permit for each running handler. */
  readonly slots: Semaphore
  /**
   * One permit for each record that has begun and is not yet stored as finished. It bounds what a
   * kill can repeat, and a record that takes every permit runs alone.
   */
  readonly window: Semaphore
  /** How many more records of a stuck batch run alone. The one at fault is among the first. */
  aloneLeft: number
}

/** Calls a watching hook of each middleware. A hook that throws or rejects changes nothing. */
export function notify(hooks: readonly Hooks[], call: (hook: Hooks) => unknown): void {
  for (const hook of hooks) {
    try {
      const returned = call(hook)
      if (returned instanceof Promise) returned.catch(() => {})
    } catch {}
  }
}
