import { randomBytes } from 'node:crypto'
import { DeleteMessageCommand } from '@aws-sdk/client-sqs'
import middy from '@middy/core'
import * as kit from 'kafka-lambda-kit'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { expect, test, vi } from 'vitest'
import { readKafkaEvent } from '../../shared/sources/kafka-event.ts'
import { fail, range } from '../support/recorder.ts'
import { useDeployment } from './deployment.ts'

const deployment = useDeployment()
const NOT_FOR_SQS = '\uffff\ufffe\u0000'
const LONE_SURROGATE = '\ud800'

const event = kafkaEvent([
  { key: NOT_FOR_SQS, value: NOT_FOR_SQS, headers: [[NOT_FOR_SQS, NOT_FOR_SQS]] },
  { key: Buffer.from(range(256)), value: Buffer.from([0xed, 0xa0, 0x80]), timestamp: -1 },
  {
    key: null,
    value: null,
    headers: [
      [LONE_SURROGATE, null],
      ['a', '1'],
      ['a', Buffer.from([255, 0])],
    ],
  },
  { key: '', value: '', valueSchemaMetadata: { dataFormat: 'AVRO', schemaId: '7' } },
  { key: 'larger than a message', value: randomBytes(2_000_000), offset: 2 ** 53 - 1 },
])

// Buffers as text, which compares in a moment.
const flat = ({ key: _key, value: _value, rawKey, rawValue, headers, ...rest }) => ({
  ...rest,
  bytes: [rawKey, rawValue].map((bytes) => bytes?.toString('base64')),
  headers: [...headers],
})
const produced = readKafkaEvent(event).map(flat)

function consumer(behave, options) {
  const seen = []
  const work = (record) => {
    behave(record)
    seen.push(record)
  }
  const handler = middy(kit.eachRecord({ value: kit.bytes() }, work))
  handler.use([kit.deadline(), kit.idempotency(), kit.offload(options), kit.deadLetter()])
  return { handler, seen, got: () => seen.map(flat).sort((a, b) => a.offset - b.offset) }
}

async function runWorker(handler, QueueUrl = process.env.KAFKA_KIT_OFFLOAD_QUEUE_URL) {
  const queued = await deployment.receive(QueueUrl)
  const run = await deployment.invoke(handler, queued)
  expect(run.response).toEqual({ batchItemFailures: [] })
  for (const { receiptHandle: ReceiptHandle } of queued.Records) {
    await deployment.servers.sqs.send(new DeleteMessageCommand({ QueueUrl, ReceiptHandle }))
  }
  return queued
}

test.each(['standard', 'FIFO'])(
  'the worker of a %s queue gets each record byte for byte, once',
  async (kind) => {
    if (kind === 'standard') {
      vi.stubEnv('KAFKA_KIT_OFFLOAD_QUEUE_URL', await deployment.servers.createQueue('standard'))
    }
    const { handler, got } = consumer(() => {}, { when: () => true })
    expect((await deployment.invoke(handler, event)).outcomes.offloaded).toBe(5)
    const queued = await runWorker(handler)
    expect((await deployment.invoke(handler, queued)).outcomes.duplicate).toBe(5)
    expect(got()).toEqual(produced)
  },
)

test('a dead letter keeps its record byte for byte, whatever its error says', async () => {
  let isBroken = true
  const error = new kit.PermanentError(NOT_FOR_SQS + LONE_SURROGATE)
  const { handler, got } = consumer(() => isBroken && fail(error))
  expect((await deployment.invoke(handler, event)).outcomes.deadLettered).toBe(5)
  isBroken = false
  await runWorker(handler, process.env.KAFKA_KIT_DEAD_LETTER_QUEUE_URL)
  expect(got()).toEqual(produced)
})

test('a key follows its record into the queue, and comes back once the worker caught up', async () => {
  const { handler, seen } = consumer(() => {}, { when: ({ offset }) => offset === 0 })
  const send = async (key, offset) =>
    (await deployment.invoke(handler, kafkaEvent([{ key, offset }]))).results[0].outcome
  const outcomes = [await send('a', 0), await send('a', 1), await send('b', 2)]
  while (seen.length < 3) await runWorker(handler)
  expect([...outcomes, await send('a', 3)]).toEqual([
    'offloaded',
    'offloaded',
    'processed',
    'processed',
  ])
  expect(seen.map(({ offset }) => offset)).toEqual([2, 0, 1, 3])
})

test('records that together pass the size of a request are all sent', async () => {
  const { handler } = consumer(() => {}, { when: () => true })
  const six = kafkaEvent(range(6).map((key) => ({ key, value: randomBytes(200_000) })))
  expect((await deployment.invoke(handler, six)).outcomes.offloaded).toBe(6)
  expect(await deployment.servers.peek(process.env.KAFKA_KIT_OFFLOAD_QUEUE_URL)).toHaveLength(6)
})

test('a queue that does not exist is named, and its record stays unfinished', async () => {
  const queueUrl = `${deployment.servers.endpoints.sqs}/000000000000/missing`
  const { handler } = consumer(() => {}, { when: () => true, queueUrl })
  const { error } = await deployment.invoke(handler, kafkaEvent([{}]))
  expect(error.message).toMatch(/SEND_FAILED.*queue missing.*QueueDoesNotExist/)
})
