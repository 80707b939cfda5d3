import { isKitError } from '../errors/kit-error.ts'
import { checkOptions, is, isObject } from '../settings/check-options.ts'
import { quote, toFault } from './client/faults.ts'

interface Retry {
  retries: number
  initialRetryTime: number
  maxRetryTime: number
  factor: number
  multiplier: number
  restartOnFailure(): Promise<boolean>
}

/** Settings to spread into kafkajs's own. A producer and an admin inherit the client's. */
export interface FailFastConfig {
  client: {
    connectionTimeout: number
    authenticationTimeout: number
    requestTimeout: number
    enforceRequestTimeout: true
    retry: Retry
  }
  consumer: { maxWaitTimeInMs: number; retry: Retry }
}

/**
 * Retries of a send, of its metadata and of its connection nest, so with one retry each a failing
 * `connect()` and `send()` can wait for this many timeouts in a row.
 */
const TIMEOUTS_IN_A_ROW = 8

/** For those who keep their own kafkajs client: settings that make it give up within a budget. */
export function failFastConfig(options: { budgetMs: number }): FailFastConfig {
  checkOptions('failFastConfig', options, { budgetMs: is.required(is.integer(1000)) })
  const timeoutMs = Math.min(Math.floor(options.budgetMs / (TIMEOUTS_IN_A_ROW + 2)), 30_000)
  const delayMs = Math.min(Math.floor(timeoutMs / 8), 300)
  const retry = {
    // An idempotent producer refuses to start with none.
    retries: 1,
    initialRetryTime: delayMs,
    maxRetryTime: delayMs,
    factor: 0.2,
    multiplier: 1,
    restartOnFailure: async () => false,
  }
  return {
    client: {
      connectionTimeout: timeoutMs,
      authenticationTimeout: timeoutMs,
      requestTimeout: timeoutMs,
      enforceRequestTimeout: true,
      retry,
    },
    consumer: { maxWaitTimeInMs: Math.floor(timeoutMs / 2), retry },
  }
}

/** kafkajs's `connect()` resolves against a silent broker, and the next call throws this, bare. */
const NEVER_GREETED = 'Broker not connected'

/**
 * Turns an error of kafkajs, such as `KafkaJSNumberOfRetriesExceeded`, into one that names the real
 * cause and what to check. Any other error is returned as it is.
 */
export function explainKafkaError(error: unknown): unknown {
  if (isKitError(error) || !isObject(error)) return error
  if (!`${error.name}`.startsWith('KafkaJS') && error.message !== NEVER_GREETED) return error
  const address = isObject(error.cause) ? (error.cause.broker ?? error.broker) : error.broker
  return toFault(error, address ? `the broker ${quote(address)}` : undefined)
}
