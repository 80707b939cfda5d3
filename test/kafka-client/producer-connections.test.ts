import { setTimeout as sleep } from 'node:timers/promises'
import { afterEach, expect, test, vi } from 'vitest'
import { lateInvocations } from '../support/guarantees.ts'
import { ERROR, fakeBroker } from './support/fake-broker.ts'
import { producerFor, range } from './support/invoke.ts'

afterEach(() => vi.useRealTimers())

async function warmProducer(t, options) {
  const broker = await fakeBroker(t, options)
  const producer = producerFor(t, { brokers: broker.brokers })
  await producer.sendAll(['first'])
  return { broker, producer }
}

test('connects on the first send, and not before', async (t) => {
  const broker = await fakeBroker(t)
  const producer = producerFor(t, { brokers: broker.brokers })
  await producer.sendAll([])
  expect(broker.connections).toBe(0)
  const { positions } = await producer.sendAll(['a'])
  expect(positions).toEqual([{ topic: 'orders', partition: 0, offset: 0 }])
  expect(broker.acks).toEqual(new Set([-1]))
})

test('reconnects when its warm connection was reset', async (t) => {
  const { broker, producer } = await warmProducer(t)
  for (const socket of broker.open) socket.resetAndDestroy()
  expect((await producer.sendAll(['second'], { timeoutMs: 3000 })).error).toBeUndefined()
  expect(await broker.values()).toEqual(['first', 'second'])
})

test('reconnects within a 3 s invocation when its warm connection was dropped silently', async (t) => {
  const { broker, producer } = await warmProducer(t)
  const [dead] = broker.open
  broker.on('*', (_, socket) => socket === dead && { drop: true })
  const run = await producer.sendAll(['second'], { timeoutMs: 3000 })
  expect(run.error).toBeUndefined()
  expect(lateInvocations([run])).toEqual([])
  expect(await broker.values()).toEqual(['first', 'second'])
})

test('does not try its old connection after a long freeze', async (t) => {
  const { broker, producer } = await warmProducer(t)
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 6 * 60_000 })
  await producer.sendAll(['second'])
  expect(broker).toMatchObject({ connections: 2, producerIds: 2 })
  expect(broker.count('Produce')).toBe(2)
})

test('does not remember a connection that failed', async (t) => {
  const broker = await fakeBroker(t)
  const producer = producerFor(t, { brokers: broker.brokers })
  broker.refuse()
  expect((await producer.sendAll(['lost'], { timeoutMs: 1000 })).codes).toEqual(['KAFKA_REFUSED'])
  await broker.accept()
  await producer.sendAll(['kept'])
  expect(await broker.values()).toEqual(['kept'])
})

test('goes on to the next of its brokers when one is down', async (t) => {
  const [up, down] = [await fakeBroker(t), await fakeBroker(t)]
  down.refuse()
  for (const index of range(8)) {
    await producerFor(t, { brokers: [down.brokers, up.brokers] }).sendAll([`${index}`])
  }
  expect(await up.values()).toHaveLength(8)
})

test('uses one connection for 2,000 sends on a cold start and 100 warm invocations', async (t) => {
  const broker = await fakeBroker(t, { topics: { orders: 6 } })
  const producer = producerFor(t, { brokers: broker.brokers })
  await producer.sendAll(range(2000).map((index) => ({ key: `${index}`, value: 'cold' })))
  expect(broker.requests).toEqual(['ApiVersions', 'Metadata', 'InitProducerId', 'Produce'])
  for (const _ of range(100)) await producer.sendAll(['warm'])
  expect(broker).toMatchObject({ connections: 1, producerIds: 1 })
  expect(await broker.values()).toHaveLength(2100)
})

test('makes a handful of connections, not one a send, while the broker hangs up', async (t) => {
  const broker = await fakeBroker(t)
  broker.on('ApiVersions', { answer: 'reset' })
  const producer = producerFor(t, { brokers: broker.brokers })
  const { codes } = await producer.sendAll(range(2000).map(String), { timeoutMs: 1500 })
  expect(new Set(codes)).toEqual(new Set(['KAFKA_DISCONNECTED']))
  expect(broker.connections).toBeLessThan(20)
})

test('sets no timer and gives no warning while its connection is idle', async (t) => {
  const onWarning = vi.fn()
  process.on('warning', onWarning)
  t.onTestFinished(() => process.off('warning', onWarning))
  const broker = await fakeBroker(t)
  const run = await producerFor(t, { brokers: broker.brokers }).sendAll(['a'])
  const { length } = run.timers
  await sleep(1000)
  expect(broker.open.size).toBe(1)
  expect(run).toMatchObject({ leftBehind: 0, timers: { length } })
  expect(onWarning).not.toHaveBeenCalled()
})

test("waits out a broker's throttle, and leaves no timer if that outlasts the invocation", async (t) => {
  const broker = await fakeBroker(t)
  const producer = producerFor(t, { brokers: broker.brokers })
  const arrivals = []
  broker.on('Produce', (count) => {
    arrivals.push(Date.now())
    return { throttleMs: count === 1 ? 200 : 60_000 }
  })
  await producer.sendAll(['a'])
  await producer.sendAll(['b'])
  expect(arrivals[1] - arrivals[0]).toBeGreaterThanOrEqual(195)
  expect(lateInvocations([await producer.sendAll(['c'], { timeoutMs: 1500 })])).toEqual([])
})

test('still sends to one topic after another was deleted', async (t) => {
  const { broker, producer } = await warmProducer(t, { topics: { orders: 1, other: 1 } })
  await producer.sendAll([{ topic: 'other', value: 'a' }])
  broker.topics.delete('other')
  broker.on('Produce', (count) => count === 3 && { errorCode: ERROR.notLeader })
  const both = await producer.sendAll(['second', { topic: 'other', value: 'b' }])
  expect(both.codes).toEqual([undefined, 'KAFKA_UNKNOWN_TOPIC'])
  await producer.sendAll(['third'])
  expect(await broker.values()).toEqual(['first', 'second', 'third'])
})
