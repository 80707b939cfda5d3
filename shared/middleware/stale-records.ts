import { type Middleware, step } from '../handler/middleware.ts'
import { checkOptions, is } from '../settings/check-options.ts'

export interface StaleRecordsOptions {
  /** Measured from the record's timestamp. */
  maxAgeMs: number
  /** Default: `deadLetter`, which keeps the record. */
  action?: 'skip' | 'deadLetter'
}

/** Keeps records that are too old to be useful from the handler. */
export function staleRecords(options: StaleRecordsOptions): Middleware {
  checkOptions('staleRecords', options, {
    maxAgeMs: is.required(is.integer(1)),
    action: is.oneOf('skip', 'deadLetter'),
  })
  return step('staleRecords', {
    maxAgeMs: options.maxAgeMs,
    action: options.action ?? 'deadLetter',
  })
}
