/** Time and chance, as an argument, so that a test can replace them. */
export interface Clock {
  /** Epoch milliseconds. */
  now(): number
  /** Calls back after a delay, and returns a function that cancels the call. */
  after(delayMs: number, callback: () => void): () => void
  /** Calls back once everything that is ready to run has run. */
  soon(callback: () => void): void
  random(): number
}

const MAX_TIMER_MS = 2 ** 31 - 1

export const systemClock: Clock = {
  now: () => Date.now(),
  after(delayMs, callback) {
    const timer = setTimeout(callback, Math.min(Math.max(0, delayMs), MAX_TIMER_MS))
    return () => clearTimeout(timer)
  },
  soon: (callback) => void setImmediate(callback),
  random: () => Math.random(),
}
