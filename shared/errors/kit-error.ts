// A registered symbol, so that two copies of the package recognise each other's errors.
const BRAND = Symbol.for('kafka-lambda-kit.error')

/**
 * What becomes of a record whose handling threw:
 * - `retry`: it is retried, and given up if that does not help.
 * - `giveUp`: no retry can help, so it is dead-lettered at once.
 * - `hold`: the record is not at fault, so it stays unfinished.
 */
export type Handling = 'retry' | 'giveUp' | 'hold'

export interface KitErrorOptions {
  cause?: unknown
  handling?: Handling
}

/** An error of this package. Its `code` is stable and its message never holds a payload. */
export class KitError extends Error {
  override readonly name: string = 'KitError'
  readonly code: string
  /** @internal */
  declare readonly handling: Handling

  /** @internal */
  constructor(code: string, message: string, options: KitErrorOptions = {}) {
    super(message, 'cause' in options ? { cause: options.cause } : undefined)
    this.code = code
    // Not enumerable, so that a printed error shows only what its reader can use.
    Object.defineProperties(this, {
      handling: { value: options.handling ?? 'retry' },
      [BRAND]: { value: true },
    })
  }
}

const PERMANENT = 'PERMANENT'

/** Thrown by a handler for a record that no retry can help. */
export class PermanentError extends KitError {
  override readonly name: string = 'PermanentError'

  constructor(message: string, options: { cause?: unknown } = {}) {
    super(PERMANENT, message, { ...options, handling: 'giveUp' })
  }
}

/** Whether an error comes from this package, or from another copy of it. */
export function isKitError(error: unknown): error is KitError {
  return typeof error === 'object' && error !== null && BRAND in error
}

/** Whether this package wrote the error's message, which is then known to hold no payload. */
export function hasSafeMessage(error: unknown): error is KitError {
  return isKitError(error) && error.code !== PERMANENT
}

export function handlingOf(error: unknown): Handling {
  return isKitError(error) ? error.handling : 'retry'
}
