import type { Clock } from '../core/clock.ts'

/** Collects the values that are added at about the same time, and flushes them together. */
export function coalesce<Value>(
  clock: Clock,
  flush: (values: Value[]) => void,
): (value: Value) => void {
  const pending: Value[] = []
  return (value) => {
    if (pending.push(value) === 1) clock.soon(() => flush(pending.splice(0)))
  }
}
