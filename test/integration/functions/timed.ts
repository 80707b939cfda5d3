import { setTimeout as sleep } from 'node:timers/promises'
import middy from '@middy/core'
import { deadLetter, deadline, eachRecord, failFastRetry, idempotency } from 'kafka-lambda-kit'

export const handler = middy(
  eachRecord({}, async ({ offset, value }, { signal }) => {
    if (value === 'hang') await new Promise(() => {})
    if (value === 'spin') for (;;);
    await sleep(Number(value), undefined, { signal })
    console.log(`finished ${offset}`)
  }),
).use([deadline(), failFastRetry(), idempotency(), deadLetter()])
