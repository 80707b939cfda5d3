import middy from '@middy/core'
import * as kit from 'kafka-lambda-kit'
import { kafkaEvent, testConsumer } from 'kafka-lambda-kit/testing'
import { expect, test } from 'vitest'
import { fail } from '../support/recorder.ts'

const consumerOf = (options, work, ...middleware) =>
  testConsumer(middy(kit.eachRecord(options, work)).use(middleware))

test('a retry gets the value as it was produced, whatever the failed call did to it', async () => {
  const seen = []
  const work = ({ value }, { attempt }) => seen.push(value.splice(0)) && attempt === 1 && fail()
  const consumer = consumerOf({}, work, kit.failFastRetry({ baseDelayMs: 0 }))
  await consumer.invoke(kafkaEvent([{ value: ['a'] }]))
  expect(seen).toEqual([['a'], ['a']])
})

test('a dead letter has the bytes that were produced, though the handler wiped its own', async () => {
  const wipe = ({ key, value, headers }) => {
    for (const bytes of [key, value, headers[0].value]) bytes.fill(0)
    fail()
  }
  const consumer = consumerOf({ value: kit.bytes() }, wipe, kit.deadLetter())
  await consumer.invoke(kafkaEvent([{ key: 'k', value: 'v', headers: { name: 'h' } }]))
  const [{ record }] = consumer.deadLetters
  expect([record.rawKey, record.rawValue, record.headers[0].value].join()).toBe('k,v,h')
})

test('a codec that decodes in place does not change which record it is', async () => {
  const value = { decode: (bytes) => bytes.reverse().toString() }
  const consumer = consumerOf({ value }, () => {}, kit.idempotency({ key: ({ value }) => value }))
  await consumer.invoke(kafkaEvent([{ value: 'order', offset: 0 }]))
  const { outcomes } = await consumer.invoke(kafkaEvent([{ value: 'order', offset: 1 }]))
  expect(outcomes.duplicate).toBe(1)
})
