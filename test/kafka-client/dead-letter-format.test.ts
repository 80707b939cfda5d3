import middy from '@middy/core'
import { bytes, deadLetter, eachRecord, PermanentError } from 'kafka-lambda-kit'
import { deadLetterTopic } from 'kafka-lambda-kit/kafka'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { expect, test } from 'vitest'
import stored from '../fixtures/dead-letter-headers-v1.json' with { type: 'json' }
import { fakeBroker } from './support/fake-broker.ts'
import { invoke } from './support/invoke.ts'

test("writes version 1 of a dead letter's headers, with the time of the failure", async (t) => {
  const broker = await fakeBroker(t, { topics: { dead: 1 } })
  const refuse = () => Promise.reject(new PermanentError('The order is void'))
  const handler = middy(eachRecord({ value: bytes() }, refuse))
  handler.use(deadLetter({ target: deadLetterTopic() }))
  const record = {
    topic: 'payments',
    partition: 3,
    offset: 41,
    timestamp: Date.parse('2026-01-01'),
    headers: { own: 'kept' },
    keySchemaMetadata: { dataFormat: 'JSON', schemaId: '7' },
    valueSchemaMetadata: { dataFormat: 'AVRO', schemaId: '8' },
  }
  const env = {
    KAFKA_KIT_BROKERS: broker.brokers,
    KAFKA_KIT_DEAD_LETTER_TOPIC: 'dead',
    KAFKA_KIT_SCOPE: 'billing-group',
  }
  const names = { functionName: 'billing', awsRequestId: 'request-1' }
  const startedAt = Date.now()
  await invoke((_, context) => handler(kafkaEvent([record]), { ...context, ...names }), { env })
  const [{ headers, timestamp }] = await broker.records('dead')
  expect(headers.map(({ name, value }) => [name, `${value}`])).toEqual(stored)
  expect(timestamp).toBeGreaterThanOrEqual(startedAt)
})
