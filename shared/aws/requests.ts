import type { Budget } from '../core/budget.ts'
import type { Cutoff } from '../core/cutoff.ts'
import { backoffMs } from '../core/retry-policy.ts'
import { Semaphore } from '../core/semaphore.ts'
import { summarizeError } from '../errors/describe-error.ts'
import { KitError } from '../errors/kit-error.ts'
import { isObject } from '../settings/check-options.ts'

/** The size of an SDK client's socket pool. Beyond it a request would queue unseen. */
const SOCKETS = 50
const ATTEMPTS = 6
const BACKOFF = { baseDelayMs: 25, maxDelayMs: 400 }
const SHORTEST_ATTEMPT_MS = 150
const RANKS = { first: -(2 ** 40), inTurn: 0, last: 2 ** 40 }

export interface Service {
  /** The code of the error for a request that failed. */
  readonly code: string
  readonly name: string
}

export interface RequestOptions {
  /** The budget's end unless given. */
  readonly cutoff?: Cutoff
  /** Its place among the requests that wait for a socket. */
  readonly place?: keyof typeof RANKS
}

/** One batch's requests to one service, each bounded as a whole and in every attempt. */
export class Requests {
  readonly #budget: Budget
  readonly #service: Service
  readonly #sockets = new Semaphore(SOCKETS)
  #count = 0

  constructor(budget: Budget, service: Service) {
    this.#budget = budget
    this.#service = service
  }

  /** `request` must be safe to repeat: an attempt that timed out may still have arrived. */
  async make<Value>(
    request: (signal: AbortSignal) => Promise<Value>,
    { cutoff = this.#budget.end, place = 'inTurn' }: RequestOptions = {},
  ): Promise<Value> {
    await this.#sockets.acquire(this.#count++ + RANKS[place])
    try {
      cutoff.throwIfPassed()
      for (let attempt = 1; ; attempt++) {
        try {
          return await this.#attempt(request, attempt, cutoff)
        } catch (error) {
          // Time ran out before the service had its chance, which says nothing about it.
          if (attempt === 1) cutoff.throwIfPassed()
          const delayMs = backoffMs(BACKOFF, attempt, this.#budget.clock.random())
          if (attempt === ATTEMPTS || !isWorthRetrying(error) || delayMs >= cutoff.leftMs) {
            throw this.#failure(error, attempt)
          }
          await cutoff.sleep(delayMs)
          if (cutoff.passed) throw this.#failure(error, attempt)
        }
      }
    } finally {
      this.#sockets.release()
    }
  }

  async #attempt<Value>(
    request: (signal: AbortSignal) => Promise<Value>,
    attempt: number,
    cutoff: Cutoff,
  ): Promise<Value> {
    // Never all of the time left, so that a request that hangs can still be made again.
    const limitMs = Math.min(
      this.#budget.attemptMs * Math.min(attempt, 3),
      Math.max(cutoff.leftMs / 2, SHORTEST_ATTEMPT_MS),
    )
    const controller = new AbortController()
    const { promise, resolve, reject } = Promise.withResolvers<Value>()
    const cancel = this.#budget.clock.after(limitMs, () => reject(noAnswer(limitMs)))
    try {
      request(controller.signal).then(resolve, reject)
      return await cutoff.race(promise)
    } catch (error) {
      controller.abort()
      throw error
    } finally {
      cancel()
    }
  }

  #failure(cause: unknown, attempts: number): KitError {
    const { code, name } = this.#service
    return new KitError(
      code,
      `A request to ${name} failed after ${attempts} attempt(s): ${summarizeError(cause)}. ` +
        'Check that it exists, that the role may use it and that the network reaches it.',
      { cause, handling: 'hold' },
    )
  }
}

const noAnswer = (limitMs: number) =>
  new KitError('REQUEST_TIMED_OUT', `No answer came within ${Math.round(limitMs)} ms`)

const PASSING_CLIENT_FAULT = /Throttl|Throughput|LimitExceeded|Conflict|Timeout|Skew|SlowDown/

function isWorthRetrying(error: unknown): boolean {
  if (!isObject(error)) return true
  const status = isObject(error.$metadata) ? Number(error.$metadata.httpStatusCode) : Number.NaN
  const isClientFault = status >= 400 && status < 500 && status !== 408 && status !== 429
  return !isClientFault || PASSING_CLIENT_FAULT.test(String(error.name))
}
