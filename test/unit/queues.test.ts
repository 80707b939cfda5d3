import { SendMessageBatchCommand, SQSClient } from '@aws-sdk/client-sqs'
import middy from '@middy/core'
import { mockClient } from 'aws-sdk-client-mock'
import { bytes, deadLetter, deadline, eachRecord, offload, PermanentError } from 'kafka-lambda-kit'
import { kafkaEvent, lambdaContext } from 'kafka-lambda-kit/testing'
import { expect, test } from 'vitest'
import { withRuntime } from '../../shared/handler/runtime.ts'
import { fail, records } from '../support/recorder.ts'

const accept = (entries) => ({ Successful: entries.map(({ Id }) => ({ Id })) })
const offsetOf = ({ MessageBody }) => JSON.parse(MessageBody).record.offset

/** Offloads every record through a mocked client, and returns the offsets left unfinished. */
async function offloadAll(list, answer = accept, options = {}) {
  const client = new SQSClient({})
  const calls = []
  mockClient(client)
    .on(SendMessageBatchCommand)
    .callsFake(async ({ Entries }) => answer(Entries, calls.push(Entries)))
  const lines = []
  const handler = middy(eachRecord({ value: bytes(), partialResponse: true }, () => {}))
    .use(deadline())
    .use(offload({ client, queueUrl: 'http://127.0.0.1/q', when: () => true, ...options }))
  const context = withRuntime(lambdaContext(), { write: (line) => lines.push(JSON.parse(line)) })
  const { batchItemFailures } = await handler(kafkaEvent(list), context)
  return { calls, lines, left: batchItemFailures.map((item) => item.itemIdentifier.offset) }
}

const refusing = (SenderFault, times) => (entries, call) => {
  const refused = call <= times ? entries.filter((entry) => offsetOf(entry) === 4) : []
  return {
    ...accept(entries.filter((entry) => !refused.includes(entry))),
    Failed: refused.map(({ Id }) => ({ Id, Code: 'Refused', SenderFault })),
  }
}

test('records go ten to a request', async () => {
  const { calls, left } = await offloadAll(records(45))
  expect([calls.map((entries) => entries.length), left]).toEqual([[10, 10, 10, 10, 5], []])
})

test('only the entry that SQS failed is sent again', async () => {
  const { calls, left } = await offloadAll(records(10), refusing(false, 1))
  expect([calls.slice(1).flat().map(offsetOf), left]).toEqual([[4], []])
})

test('an entry that SQS refuses for good stays unfinished, alone', async () => {
  const { calls, left, lines } = await offloadAll(records(10), refusing(true, 9))
  expect([calls.length, left]).toEqual([1, [4]])
  expect(lines).toMatchObject([{ offset: 4, error: { code: 'SEND_FAILED' } }])
})

test('an entry that the answer does not mention is not taken as sent', async () => {
  expect((await offloadAll(records(2), (entries) => accept(entries.slice(2)))).left).toEqual([0, 1])
})

test('a request that is denied fails its own records, without retries', async () => {
  const denied = Object.assign(new Error('no'), { $metadata: { httpStatusCode: 403 } })
  const { calls, left } = await offloadAll(records(12), (entries) =>
    entries.length === 2 ? fail(denied) : accept(entries),
  )
  expect([calls.length, left]).toEqual([2, [10, 11]])
})

test('requests are split by their encoded size', async () => {
  const list = records(6).map((record) => ({ ...record, value: Buffer.alloc(200_000) }))
  const { calls, left } = await offloadAll(list)
  expect([calls.map((entries) => entries.length), left]).toEqual([[3, 3], []])
})

test('without a bucket, a record too large once encoded stays unfinished and says so', async () => {
  const { left, lines } = await offloadAll([
    { key: 'a', value: Buffer.alloc(800_000) },
    { key: 'b' },
  ])
  expect(left).toEqual([0])
  expect(lines[0].error.message).toMatch(/too large for SQS.*bucketName/)
})

test('a FIFO request holds one entry of a group, with valid ids for any key', async () => {
  const keys = ['a b', 'a b', null, '', Buffer.alloc(500, 0xff), 'a b']
  const list = keys.map((key) => ({ key }))
  const fifo = { queueUrl: 'http://127.0.0.1/q.fifo' }
  const [first, again] = [
    await offloadAll(list, accept, fifo),
    await offloadAll(list, accept, fifo),
  ]
  expect(first.calls.map((entries) => entries.map(offsetOf))).toEqual([[0, 2, 3, 4], [1], [5]])
  const entries = [...first.calls, ...again.calls].flat()
  expect(new Set(entries.map((entry) => entry.MessageGroupId)).size).toBe(4)
  expect(new Set(entries.map((entry) => entry.MessageDeduplicationId)).size).toBe(12)
  for (const { MessageGroupId } of entries) expect(MessageGroupId).toMatch(/^[\w-]{1,128}$/)
})

test('a dead letter holds the record, the reason, the error and its origin, in ASCII', async () => {
  const client = new SQSClient({})
  const mock = mockClient(client)
  mock.on(SendMessageBatchCommand).callsFake(({ Entries }) => accept(Entries))
  const awkward = '\uffff\ufffe\0\ud800é'
  const handler = middy(eachRecord({}, () => fail(new PermanentError(awkward)))).use(
    deadLetter({ client, queueUrl: 'http://127.0.0.1/q' }),
  )
  const context = withRuntime(lambdaContext(), { write: () => {} })
  await handler(kafkaEvent([{ value: '9007199254740993', headers: { [awkward]: 'x' } }]), context)
  const { MessageBody } = mock.call(0).args[0].input.Entries[0]
  expect(MessageBody).toMatch(/^[ -~]+$/)
  expect(JSON.parse(MessageBody)).toMatchObject({
    version: 1,
    reason: 'permanentError',
    attempts: 1,
    error: { name: 'PermanentError', message: awkward },
    origin: { source: 'kafka', functionName: 'test', requestId: context.awsRequestId },
    record: { value: btoa('9007199254740993'), headers: [[awkward, btoa('x')]] },
  })
})
