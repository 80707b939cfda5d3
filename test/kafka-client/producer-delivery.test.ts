import { randomBytes } from 'node:crypto'
import * as fc from 'fast-check'
import { expect, test } from 'vitest'
import { ERROR, fakeBroker } from './support/fake-broker.ts'
import { producerFor, range } from './support/invoke.ts'

async function setUp(t, options) {
  const broker = await fakeBroker(t, options)
  return { broker, producer: producerFor(t, { brokers: broker.brokers }) }
}

test('gives 20 parallel sends 20 offsets, in the order of the calls', async (t) => {
  const { broker, producer } = await setUp(t)
  const { positions } = await producer.sendAll(range(20).map(String))
  expect(positions.map(({ offset }) => offset)).toEqual(range(20))
  expect(await broker.values()).toEqual(range(20).map(String))
})

test('writes a batch once when its acknowledgement was lost', async (t) => {
  const { broker, producer } = await setUp(t)
  broker.on('Produce', (count) => count === 1 && { answer: 'reset' })
  const { positions } = await producer.sendAll(['a', 'b'])
  expect(positions.map(({ offset }) => offset)).toEqual([0, 1])
  expect(await broker.values()).toEqual(['a', 'b'])
})

test('does not let the next message pass for a repeat of one whose outcome is unknown', async (t) => {
  const { broker, producer } = await setUp(t)
  await producer.sendAll(['first'])
  broker.on('Produce', { answer: 'reset' })
  const { codes } = await producer.sendAll(['written'], { timeoutMs: 1200 })
  expect(codes).toEqual(['KAFKA_OUTCOME_UNKNOWN'])
  broker.heal()
  await producer.sendAll(['next'])
  expect(await broker.values()).toEqual(['first', 'written', 'next'])
})

test.for(['outOfOrderSequence', 'unknownProducer'])(
  'takes a new identity when the broker answers %s',
  async (name, t) => {
    const { broker, producer } = await setUp(t)
    broker.on('Produce', (count) => count === 2 && { errorCode: ERROR[name] })
    for (const value of 'abc') await producer.sendAll([value])
    expect(await broker.values()).toEqual(['a', 'b', 'c'])
    expect(broker.producerIds).toBe(2)
  },
)

test('does not call the outcome unknown when the broker said that it wrote nothing', async (t) => {
  const { broker, producer } = await setUp(t)
  broker.on('Produce', { errorCode: ERROR.notEnoughReplicas })
  const { error } = await producer.sendAll(['a'], { timeoutMs: 1200 })
  expect(error.code).toBe('KAFKA_UNAVAILABLE')
  expect(error.message).toContain('NOT_ENOUGH_REPLICAS')
})

const large = (index, size) => ({
  key: 'k',
  value: randomBytes(size),
  headers: { index: `${index}` },
})
const indexes = async (broker) =>
  (await broker.records()).map(({ headers }) => Number(headers.text('index')))

test.for([
  ['1 MB', 1024 * 1024],
  ['150 KB', 150_000],
])('splits 30 messages of 100 KB under a limit of %s, in order', async ([, maxBytes], t) => {
  const { broker, producer } = await setUp(t)
  broker.topics.get('orders')[0].maxBytes = maxBytes
  const { error } = await producer.sendAll(range(30).map((index) => large(index, 100_000)))
  expect(error).toBeUndefined()
  expect(await indexes(broker)).toEqual(range(30))
})

test('fails only the message that is too large by itself', async (t) => {
  const { broker, producer } = await setUp(t)
  const { codes, error } = await producer.sendAll([large(0, 9), large(1, 2e6), large(2, 9)])
  expect(codes).toEqual([undefined, 'KAFKA_MESSAGE_TOO_LARGE', undefined])
  expect(error.handling).toBe('giveUp')
  expect(await indexes(broker)).toEqual([0, 2])
})

test('refuses a partition that the topic does not have, and sends the rest', async (t) => {
  const { producer } = await setUp(t)
  const { codes } = await producer.sendAll([{ value: 'a', partition: 1 }, 'b'])
  expect(codes).toEqual(['KAFKA_MESSAGE_REFUSED', undefined])
})

const FAULTS = [
  undefined,
  { answer: 'reset' },
  { errorCode: ERROR.notLeader },
  { errorCode: ERROR.notLeader, answer: 'reset' },
  { errorCode: ERROR.notEnoughReplicas },
  { errorCode: ERROR.unknownProducer },
  { errorCode: ERROR.topicDenied },
]

test('has every acknowledged message at its position, whatever faults come between', async (t) => {
  const faults = fc.array(fc.constantFrom(...FAULTS), { minLength: 3, maxLength: 6 })
  const holds = fc.asyncProperty(faults, async (faults) => {
    const { broker, producer } = await setUp(t, { topics: { orders: 2 } })
    broker.on('Produce', (count) => faults[count - 1])
    const acknowledged = []
    for (const round of range(8)) {
      const values = range(4).map((index) => `${round}.${index}`)
      const { positions } = await producer.sendAll(values.map((value) => ({ key: value, value })))
      acknowledged.push(...positions.flatMap((at, index) => (at ? [[at, values[index]]] : [])))
    }
    const written = await broker.records()
    expect(acknowledged.length).toBeGreaterThanOrEqual(8)
    for (const [{ partition, offset }, value] of acknowledged) {
      const record = written.find((at) => at.partition === partition && at.offset === offset)
      expect(`${record.rawValue}`).toBe(value)
    }
  })
  await fc.assert(holds, { seed: 12, numRuns: 15 })
})
