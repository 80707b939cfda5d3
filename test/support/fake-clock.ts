/** A small seeded generator (mulberry32) of numbers from 0 to 1. */
export function seededRandom(seed: number): () => number {
  let state = seed >>> 0
  return () => {
    state = (state + 0x6d2b79f5) >>> 0
    let mixed = Math.imul(state ^ (state >>> 15), state | 1)
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32
  }
}

/** Virtual time, which jumps to the next timer whenever nothing else can run. */
export function fakeClock(seed = 1) {
  let now = 1_800_000_000_000
  const timers = []
  const after = (delayMs, callback) => {
    const timer = { at: now + Math.max(0, Math.ceil(delayMs)), callback }
    timers.splice(timers.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer)
    return () => {
      if (timers.includes(timer)) timers.splice(timers.indexOf(timer), 1)
    }
  }
  return {
    now: () => now,
    after,
    soon: (callback) => void after(0, callback),
    random: seededRandom(seed),
    sleep: (delayMs) => new Promise((resolve) => after(delayMs, resolve)),

    /** Lets time pass until the promise settles. */
    async run(promise) {
      let isSettled = false
      const settle = () => {
        isSettled = true
      }
      promise.then(settle, settle)
      for (;;) {
        await new Promise(setImmediate)
        if (isSettled) return promise
        const timer = timers.shift()
        if (!timer) throw new Error('Deadlock: no timer is left and the promise is pending')
        now = timer.at
        timer.callback()
      }
    },
  }
}
