import { type Middleware, step } from '../handler/middleware.ts'
import { checkOptions, is } from '../settings/check-options.ts'

export interface DeadlineOptions {
  /** Time kept for the last writes. Default: 15% of the timeout, from 500 to 5,000 ms. */
  reserveMs?: number
}

/** Makes the invocation return before Lambda's timeout, whatever its handlers await. */
export function deadline(options: DeadlineOptions = {}): Middleware {
  checkOptions('deadline', options, { reserveMs: is.integer(0) })
  return step('deadline', options)
}
