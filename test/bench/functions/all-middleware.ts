import middy from '@middy/core'
import * as kit from 'kafka-lambda-kit'

export const handler = middy(kit.eachRecord({ concurrency: 50 }, async () => {}))
  .use(kit.deadline())
  .use(kit.failFastRetry())
  .use(kit.idempotency())
  .use(kit.offload({ when: () => false }))
  .use(kit.deadLetter())
  .use(kit.circuitBreaker())
  .use(kit.staleRecords({ maxAgeMs: 86_400_000 }))
  .use(kit.metrics())
