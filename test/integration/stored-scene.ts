import middy from '@middy/core'
import * as kit from 'kafka-lambda-kit'
import { kafkaEvent } from 'kafka-lambda-kit/testing'

// What left the stored formats' fixtures behind. Records and settings must stay as they are.

const record = (offset, key, value, more = {}) => ({
  topic: 'orders',
  partition: 3,
  timestamp: 1_797_800_000_000 + offset,
  offset,
  key,
  value,
  ...more,
})

export const RECORDS = {
  processed: record(1000, 'a', { id: 'order-1' }),
  duplicate: record(1001, 'b', { id: 'order-1' }),
  deadLettered: record(
    1002,
    'c',
    { id: 'order-2', isBad: true },
    {
      headers: [
        ['é', Buffer.from([255, 0])],
        ['é', null],
      ],
      valueSchemaMetadata: { dataFormat: 'JSON', schemaId: '7' },
    },
  ),
  worked: record(1003, 'd', { id: 'order-3', isHeavy: true }),
  queued: record(1004, 'd', { id: 'order-4', note: 'large '.repeat(200) }),
  killer: record(2000, 'e', { id: 'order-5' }),
  postponed: record(2001, 'f', { id: 'order-6' }),
}

export const eventOf = (...names) => kafkaEvent(names.map((name) => RECORDS[name] ?? name))

export function consumer(work) {
  return middy(kit.eachRecord({ concurrency: 1 }, work)).use([
    kit.idempotency({ scope: 'fixtures', key: ({ value }) => value.id }),
    kit.offload({
      when: ({ value }) => value.isHeavy === true,
      maxMessageBytes: 1024,
      slowRetries: 2,
    }),
    kit.deadLetter(),
  ])
}
