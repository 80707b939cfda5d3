import { KitError } from '../../errors/kit-error.ts'

export type LookUp<Value> = (id: string, signal: AbortSignal) => Promise<Value>

const MAX_CACHED = 1000

interface Flight<Value> {
  readonly result: Promise<Value>
  readonly controller: AbortController
  waiters: number
}

/**
 * Caches what `load` finds, but never a failure or an absence. Concurrent callers share one load,
 * which belongs to none of them: it is aborted when the last one stops waiting.
 */
export function shareLookUps<Value>(load: LookUp<Value>): LookUp<Value> {
  const cache = new Map<string, Value>()
  const flights = new Map<string, Flight<Value>>()

  function start(id: string): Flight<Value> {
    const controller = new AbortController()
    const result = load(id, controller.signal).then((value) => {
      if (value !== undefined) cache.set(id, value)
      const [oldest] = cache.keys()
      if (oldest !== undefined && cache.size > MAX_CACHED) cache.delete(oldest)
      return value
    })
    const flight = { result, controller, waiters: 0 }
    flights.set(id, flight)
    return flight
  }

  return async (id, signal) => {
    const cached = cache.get(id)
    if (cached !== undefined) return cached
    if (signal.aborted) throw outOfTime()
    const flight = flights.get(id) ?? start(id)
    flight.waiters++
    try {
      return await untilAborted(flight.result, signal)
    } finally {
      if (--flight.waiters === 0) {
        flights.delete(id)
        flight.controller.abort()
      }
    }
  }
}

// A batch's records may all wait on one signal, and Node warns from the eleventh listener on.
// A derived signal follows its source without one.
export async function untilAborted<Value>(work: Promise<Value>, signal: AbortSignal) {
  const own = AbortSignal.any([signal])
  const { promise: aborted, reject } = Promise.withResolvers<never>()
  const stop = () => reject(outOfTime())
  if (own.aborted) stop()
  own.addEventListener('abort', stop)
  try {
    return await Promise.race([work, aborted])
  } finally {
    own.removeEventListener('abort', stop)
  }
}

function outOfTime(): KitError {
  return new KitError(
    'REGISTRY_UNAVAILABLE',
    'The invocation had to stop before the schema registry answered. If this goes on, check ' +
      'that the function can reach the registry.',
    { handling: 'hold' },
  )
}
