import middy from '@middy/core'
import {
  deadLetter,
  deadline,
  eachRecord,
  failFastRetry,
  idempotency,
  metrics,
  offload,
  PermanentError,
} from 'kafka-lambda-kit'

/** Does what each record's value asks for, so that one event can take every path. */
export const handler = middy(
  eachRecord({}, async ({ value }) => {
    if (value.fail === 'for good') throw new PermanentError('refused')
    if (value.fail === 'for now') throw new Error('unavailable')
  }),
)
  .use(deadline())
  .use(failFastRetry({ retries: 0 }))
  .use(idempotency({ key: ({ value }) => value.id }))
  .use(offload({ when: ({ value }) => value.heavy === true, slowRetries: 2 }))
  .use(deadLetter())
  .use(metrics())
