import * as fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { COMPRESSIONS } from '../../shared/kafka/wire/compression.ts'
import { invoke, producerFor, range } from '../kafka-client/support/invoke.ts'
import { pollerOf } from '../kafka-client/support/polling.ts'
import { useKafka } from './support/kafka.ts'

const kafka = useKafka()

test("gives each key the partition that Java's producer gives it", async (t) => {
  const { brokers, topic } = await kafka.topic(15)
  const random = await fc.sample(fc.uint8Array({ maxLength: 40 }), { seed: 15, numRuns: 500 })
  const keys = [
    '',
    'a',
    'ab',
    'abc',
    'abcd',
    'é',
    '注文-7',
    '🙂',
    Buffer.from([255, 254, 0]),
    ...random,
  ]
  const messages = keys.map((key) => ({ key, value: '' }))
  const theirs = await kafka.java.produce(topic, messages)
  const { positions } = await producerFor(t, { brokers, topic }).sendAll(messages)
  expect(positions.map(({ partition }) => partition)).toEqual(theirs.map((at) => at.partition))
  expect(new Set(theirs.map(({ partition }) => partition)).size).toBe(15)
})

const header = (name, value) => ({ name, value: value && Buffer.from(value) })
const AWKWARD_HEADERS = [
  header('b', '1'),
  header('2', [255, 254, 0]),
  header('b', '2'),
  header('null', null),
  header('__proto__', 'x'),
  header('größe', []),
]

/** Runs, repeats and noise, across several blocks of every codec. */
async function mixedBytes(seed) {
  const piece = fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 200, size: 'max' }), fc.nat(40))
  const pieces = await fc.sample(piece, { seed, numRuns: 3 * seed })
  return Buffer.concat(pieces.map(([bytes, times]) => Buffer.alloc(bytes.length * times, bytes)))
}

const timestamp = Date.now()
const MESSAGES = [
  { key: Buffer.from([0, 255]), value: Buffer.from('é'), headers: AWKWARD_HEADERS },
  { key: Buffer.alloc(0), value: Buffer.alloc(0) },
  { key: Buffer.from('tombstone'), value: null },
  { timestamp: timestamp - 60_000, value: Buffer.from('older than its batch') },
  ...(await Promise.all(range(60).map(async (seed) => ({ value: await mixedBytes(seed + 1) })))),
].map((message) => ({ key: null, headers: [], timestamp, ...message }))

// Comparing large buffers deeply takes minutes.
const comparable = ({ key, value, headers, timestamp }) => ({
  key,
  value: value?.toString('base64'),
  headers: [...headers],
  timestamp,
})

describe.for(COMPRESSIONS)('keys, values, headers and times, compressed with %s', (compression) => {
  test("reach Java's consumer as they were sent", async (t) => {
    const { brokers, topic } = await kafka.topic()
    const { error } = await producerFor(t, { brokers, topic, compression }).sendAll(MESSAGES)
    expect(error).toBeUndefined()
    expect((await kafka.java.consume(topic)).map(comparable)).toEqual(MESSAGES.map(comparable))
  })

  test("reach the poller as Java's producer sent them", async () => {
    const source = await kafka.topic()
    const config = { 'compression.type': compression, 'batch.size': 500_000, 'linger.ms': 1000 }
    await kafka.java.produce(source.topic, MESSAGES, config)
    const { handler, finished } = pollerOf(source, undefined, source)
    expect((await invoke(handler)).error).toBeUndefined()
    const read = finished.sort((a, b) => a.offset - b.offset)
    expect(read.map(comparable)).toEqual(MESSAGES.map(comparable))
  })

  test('fit a small topic only if they were really compressed', async (t) => {
    const { brokers, topic } = await kafka.topic(1, { 'max.message.bytes': '20000' })
    const { codes } = await producerFor(t, { brokers, topic, compression }).sendAll([
      'a'.repeat(1e5),
    ])
    expect(codes).toEqual([compression === 'none' ? 'KAFKA_MESSAGE_TOO_LARGE' : undefined])
  })
})
