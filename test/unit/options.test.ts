import middy from '@middy/core'
import * as kit from 'kafka-lambda-kit'
import { kafkaEvent, lambdaContext, testConsumer } from 'kafka-lambda-kit/testing'
import { expect, test } from 'vitest'
import { z } from 'zod'

const exported = { ...kit }

const noop = () => {}
const event = kafkaEvent([{ value: 1 }])
const thrown = (code, words) =>
  expect.objectContaining({ code, message: expect.stringContaining(words) })

test.each([
  'circuitBreaker',
  'deadLetter',
  'deadline',
  'failFastRetry',
  'idempotency',
  'metrics',
  'observe',
  'offload',
  'staleRecords',
])('%s() refuses an unknown option and lists its own', (name) => {
  expect(() => exported[name]({ typo: 1 })).toThrow(
    thrown('UNKNOWN_OPTION', `${name}() has no option`),
  )
})

test.each([
  [() => kit.eachRecord({ concurency: 1 }, noop), 'UNKNOWN_OPTION', 'concurrency'],
  [() => kit.eachRecord({ concurrency: 0 }, noop), 'INVALID_OPTION', 'from 1 to 10000'],
  [() => kit.eachRecord({ ordering: 'fifo' }, noop), 'INVALID_OPTION', "'partition'"],
  [() => kit.eachRecord({ value: kit.json }, noop), 'INVALID_OPTION', 'a codec'],
  [() => kit.eachRecord(noop), 'MISSING_OPTION', 'options and then a handler'],
  [() => kit.json({}), 'INVALID_OPTION', 'Standard Schema'],
  [() => kit.deadline(500), 'INVALID_OPTION', 'an object'],
  [() => kit.staleRecords({}), 'MISSING_OPTION', 'maxAgeMs'],
])('%s is refused', (make, code, words) => {
  expect(make).toThrow(thrown(code, words))
})

test.each([
  ['idempotency', 'KAFKA_KIT_TABLE_NAME'],
  ['idempotency', 'KAFKA_KIT_SCOPE'],
  ['offload', 'KAFKA_KIT_OFFLOAD_QUEUE_URL'],
  ['deadLetter', 'KAFKA_KIT_DEAD_LETTER_QUEUE_URL'],
])('%s() without %s says so before any record runs', async (name, variable) => {
  const seen = []
  const handler = middy(kit.eachRecord({}, (record) => seen.push(record))).use(exported[name]())
  const consumer = testConsumer(handler, { env: { [variable]: undefined } })
  await expect(consumer.invoke(event)).rejects.toThrow(thrown('MISSING_OPTION', variable))
  expect(seen).toEqual([])
})

test('a schema in place of a codec is refused', () => {
  const build = () => kit.eachRecord({ value: z.object({}) }, () => {})
  expect(build).toThrow(thrown('INVALID_OPTION', 'json(schema)'))
})

test('a middleware that is used twice is refused', async () => {
  const handler = middy(kit.eachRecord({}, noop)).use([kit.deadline(), kit.deadline()])
  await expect(handler(event, lambdaContext())).rejects.toThrow(
    thrown('DUPLICATE_MIDDLEWARE', 'deadline()'),
  )
})

test('middleware that never reaches eachRecord is an error, not a silent no-op', async () => {
  const each = kit.eachRecord({}, noop)
  const handler = middy((input) => each(input)).use(kit.deadline())
  await expect(handler(event, lambdaContext())).rejects.toThrow(
    thrown('MIDDLEWARE_NOT_APPLIED', 'eachRecord'),
  )
})

test('a second eachRecord under one middy is refused, since it would replace the response', async () => {
  const each = kit.eachRecord({}, () => {})
  const twice = async (...args) => [await each(...args), await each(...args)]
  const invoking = testConsumer(middy(twice).use(kit.deadline())).invoke(event)
  await expect(invoking).rejects.toThrow(thrown('DUPLICATE_HANDLER', 'twice'))
})

test('middleware on an outer middy is refused before any record runs', async () => {
  const seen = []
  const inner = middy(kit.eachRecord({}, (record) => seen.push(record))).use(kit.deadline())
  const invoking = testConsumer(middy(inner).use(kit.idempotency())).invoke(event)
  await expect(invoking).rejects.toThrow(thrown('MIDDLEWARE_NOT_APPLIED', 'outer'))
  expect(seen).toEqual([])
})

test('no handler declares the third parameter that Node 24 on Lambda refuses', () => {
  const handlers = [
    kit.eachRecord({}, noop),
    kit.eachRecordByType({ header: 'type' }, { a: kit.route({}, noop) }),
  ]
  for (const handler of handlers) {
    expect(handler.length).toBeLessThanOrEqual(2)
    expect(middy(handler).use(kit.deadline()).length).toBeLessThanOrEqual(2)
  }
})
