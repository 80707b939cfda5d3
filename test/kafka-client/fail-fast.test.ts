import { setTimeout as sleep } from 'node:timers/promises'
import middy from '@middy/core'
import { deadLetter, deadline, eachRecord } from 'kafka-lambda-kit'
import { deadLetterTopic, ensureTopics } from 'kafka-lambda-kit/kafka'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { beforeAll, describe, expect, test, vi } from 'vitest'
import { loadKafkajs } from '../../shared/kafka/client/kafkajs.ts'
import { lateInvocations } from '../support/guarantees.ts'
import { fakeBroker } from './support/fake-broker.ts'
import { invoke, producerFor } from './support/invoke.ts'
import { pollerOf } from './support/polling.ts'

const timeoutMs = 3000
const ALL_AT_ONCE = { concurrent: true }
vi.setConfig({ maxConcurrency: 30 })
// The test runner loads modules far more slowly than Node does.
beforeAll(loadKafkajs)

async function expectEndedCleanly(run, broker) {
  expect(lateInvocations([run])).toEqual([])
  await vi.waitFor(() => expect(broker.open.size).toBe(0), 5000)
  const { connections } = broker
  await sleep(600)
  expect(broker.connections).toBe(connections)
}

const SILENT = { drop: true }
const STALLED = { answer: 'half' }

describe('a 3 s invocation ends in time, with the cause and no socket open', ALL_AT_ONCE, () => {
  test('when a send is refused a connection', async (t) => {
    const broker = await fakeBroker(t)
    broker.refuse()
    const run = await producerFor(t, { brokers: broker.brokers }).sendAll(['a'], { timeoutMs })
    expect(run.error.code).toBe('KAFKA_REFUSED')
    expect(run.error.message).toContain(broker.brokers)
    await expectEndedCleanly(run, broker)
  })

  test.for([
    ['is silent from the start', '*', SILENT],
    ['stalls in its first answer', '*', STALLED],
    ['is silent about the topic', 'Metadata', SILENT],
    ['never acknowledges', 'Produce', SILENT],
    ['stalls in its acknowledgement', 'Produce', STALLED],
  ])('when a send meets a broker that %s: the outcome is unknown', async ([, api, fault], t) => {
    const broker = await fakeBroker(t)
    broker.on(api, fault)
    const producer = producerFor(t, { brokers: broker.brokers })
    const run = await producer.sendAll(['a'], { timeoutMs })
    expect(run.error).toMatchObject({
      code: 'KAFKA_OUTCOME_UNKNOWN',
      cause: { code: 'KAFKA_SILENT' },
    })
    expect(run.error.message).toContain(broker.brokers)
    producer.close()
    await expectEndedCleanly(run, broker)
  })

  test.for([
    ['with', [deadline()]],
    ['without', []],
  ])("when a record's send is not answered, %s deadline()", async ([, use], t) => {
    const broker = await fakeBroker(t)
    broker.on('Produce', SILENT)
    const producer = producerFor(t, { brokers: broker.brokers })
    const handler = middy(eachRecord({}, () => producer.send({ value: 'a' })))
    handler.use([...use, producer.middleware()])
    const run = await invoke(handler, { event: kafkaEvent([{ value: 1 }]), timeoutMs })
    expect(run.error.code).toBe('BATCH_UNFINISHED')
    expect(run.error.message).toMatch(/Outcome unknown.*KAFKA_SILENT/)
    await expectEndedCleanly(run, broker)
  })

  test('when a dead letter is not acknowledged', async (t) => {
    const broker = await fakeBroker(t)
    broker.on('Produce', STALLED)
    const target = deadLetterTopic({ brokers: broker.brokers, topic: 'orders' })
    const handler = middy(eachRecord({}, () => {})).use([deadline(), deadLetter({ target })])
    const run = await invoke(handler, { event: kafkaEvent([{ value: 'not JSON' }]), timeoutMs })
    expect(run.error.message).toMatch(/sendFailed.*Outcome unknown/)
    await expectEndedCleanly(run, broker)
  })

  test('when a poll is refused a connection', async (t) => {
    const broker = await fakeBroker(t)
    broker.refuse()
    const run = await invoke(pollerOf(broker).handler, { timeoutMs })
    expect(run.error.code).toBe('KAFKA_REFUSED')
    await expectEndedCleanly(run, broker)
  })

  test.for([
    ['is silent from the start', '*', SILENT, 'KAFKA_SILENT'],
    ['stalls in its first answer', '*', STALLED, 'KAFKA_SILENT'],
    ['never lets it join', 'SyncGroup', SILENT, 'KAFKA_JOIN_TIMED_OUT'],
    ['never answers a fetch', 'Fetch', SILENT, 'KAFKA_SILENT'],
    ['stalls in the middle of a fetch', 'Fetch', STALLED, 'KAFKA_SILENT'],
    ['never answers a commit', 'OffsetCommit', SILENT, 'KAFKA_SILENT'],
  ])('when a poll meets a broker that %s', async ([, api, fault, code], t) => {
    const broker = await fakeBroker(t)
    await broker.fill('abc')
    broker.on(api, fault)
    const run = await invoke(pollerOf(broker).handler, { timeoutMs })
    expect(run.error.code).toBe(code)
    expect(broker.group.offsets[0] ?? 0).toBe(0)
    await expectEndedCleanly(run, broker)
  })

  test('when the broker falls silent after a batch was fetched', async (t) => {
    const broker = await fakeBroker(t)
    await broker.fill('abc')
    const { handler } = pollerOf(broker, () => broker.on('*', SILENT))
    const run = await invoke(handler, { timeoutMs })
    expect(run.error.code).toBe('KAFKA_SILENT')
    await expectEndedCleanly(run, broker)
  })

  test('when the broker falls silent between two batches', async (t) => {
    const broker = await fakeBroker(t)
    await broker.fill('abc')
    broker.on('Fetch', (count) => count > 1 && STALLED)
    const run = await invoke(pollerOf(broker).handler, { timeoutMs })
    expect(run.error.code).toBe('KAFKA_SILENT')
    expect(broker.group.offsets).toEqual({ 0: 3 })
    await expectEndedCleanly(run, broker)
  })

  test('when topics are to be created on a silent broker', async (t) => {
    const broker = await fakeBroker(t)
    broker.on('*', SILENT)
    const topics = [{ name: 'new', partitions: 1 }]
    const create = (_, context) => ensureTopics(topics, { brokers: broker.brokers, context })
    const run = await invoke(create, { timeoutMs })
    expect(run.error.code).toBe('KAFKA_SILENT')
    await expectEndedCleanly(run, broker)
  })
})
