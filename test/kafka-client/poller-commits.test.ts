import { setTimeout as sleep } from 'node:timers/promises'
import middy from '@middy/core'
import * as fc from 'fast-check'
import { deadline, eachRecord } from 'kafka-lambda-kit'
import { poller } from 'kafka-lambda-kit/kafka'
import { kafkaEvent, sqsEvent } from 'kafka-lambda-kit/testing'
import { expect, test } from 'vitest'
import * as backlogs from '../../shared/kafka/poller/backlog.ts'
import { lateInvocations } from '../support/guarantees.ts'
import { ERROR, fakeBroker } from './support/fake-broker.ts'
import { invoke, range } from './support/invoke.ts'
import { pollerOf } from './support/polling.ts'

async function brokerWith(t, keys) {
  const broker = await fakeBroker(t)
  await broker.fill(keys)
  return broker
}

test('commits the last offset + 1, leaves the group and returns when it is caught up', async (t) => {
  const broker = await brokerWith(t, 'abcde')
  const { handler, offsets } = pollerOf(broker, undefined, { batchSize: 2 })
  const run = await invoke(handler, { timeoutMs: 900_000 })
  expect(run.response).toMatchObject({
    stoppedBy: 'caughtUp',
    outcomes: { processed: 5, unfinished: 0 },
    committed: { 'orders-0': 5 },
  })
  expect(offsets()).toEqual(range(5))
  expect(broker.group).toMatchObject({ offsets: { 0: 5 }, members: new Set() })
  expect(lateInvocations([run])).toEqual([])
})

test('does not commit past an unfinished record, though later ones finished', async (t) => {
  const broker = await fakeBroker(t, { topics: { orders: 2 } })
  await broker.fill('abcdc')
  await broker.fill('xyz', 1)
  const { handler, finished } = pollerOf(broker, ({ rawKey }) => {
    if (`${rawKey}` === 'c') throw new Error('The card 4111 was declined')
  })
  const { error } = await invoke(handler)
  expect(finished.map(({ rawKey }) => `${rawKey}`).sort()).toEqual([...'abdxyz'])
  expect(broker.group.offsets).toEqual({ 0: 2, 1: 3 })
  expect(error.code).toBe('POLLER_BLOCKED')
  expect(error.message).toContain('orders-0@2')
  expect(error.message).not.toContain('4111')
})

test('never has a commit point past an unfinished record, nor short of the first', () => {
  const step = fc.record({ gaps: fc.array(fc.nat(2)), finish: fc.array(fc.nat(30)) })
  const holds = fc.property(fc.array(step), (steps) => {
    let backlog = backlogs.startBacklog(0)
    const open = new Set()
    let next = 0
    for (const { gaps, finish } of steps) {
      const records = gaps.map((gap) => {
        next += gap + 1
        open.add(next - 1)
        return { offset: next - 1 }
      })
      backlog = backlogs.addFetched(backlog, { records, nextOffset: next })
      backlog = backlogs.removeFinished(backlog, ({ offset }) => finish.includes(offset))
      for (const offset of finish) open.delete(offset)
      expect(backlogs.commitPoint(backlog)).toBe(Math.min(next, ...open))
    }
  })
  fc.assert(holds, { seed: 1 })
})

test.for([
  ['with', [deadline()]],
  ['without', []],
])('commits and leaves in time when a handler hangs, %s deadline()', async ([, use], t) => {
  const broker = await brokerWith(t, 'abcd')
  const hang = ({ offset }) => offset === 2 && new Promise(() => {})
  const run = await invoke(pollerOf(broker, hang, { use }).handler, { timeoutMs: 2000 })
  expect(run.response).toMatchObject({ stoppedBy: 'deadline', outcomes: { unfinished: 1 } })
  expect(broker.group).toMatchObject({ offsets: { 0: 2 }, members: new Set() })
  expect(lateInvocations([run])).toEqual([])
})

test('gets through a backlog over several invocations, each from the last commit', async (t) => {
  const broker = await brokerWith(t, 'a'.repeat(12))
  const { handler, offsets } = pollerOf(broker, (_, { signal }) => sleep(100, null, { signal }))
  const runs = []
  while (runs.at(-1)?.response?.stoppedBy !== 'caughtUp' && runs.length < 20) {
    runs.push(await invoke(handler, { timeoutMs: 1700 }))
    expect(broker.group.offsets[0]).toBe(offsets().length)
  }
  expect(runs.length).toBeGreaterThan(1)
  expect(offsets()).toEqual(range(12))
  expect(lateInvocations(runs)).toEqual([])
})

test('does some work in a run that joining leaves little of', async (t) => {
  const broker = await brokerWith(t, 'ab')
  broker.on('SyncGroup', { delayMs: 1100 })
  const { handler } = pollerOf(broker, undefined, { use: [deadline({ reserveMs: 2400 })] })
  await invoke(handler, { timeoutMs: 3500 })
  expect(broker.group.offsets).toEqual({ 0: 2 })
})

test('does not begin every run with the same partition', async (t) => {
  const broker = await fakeBroker(t, { topics: { orders: 2 } })
  for (const partition of [0, 1]) await broker.fill('a', partition)
  const firsts = new Set()
  for (let runs = 0; runs < 40 && firsts.size < 2; runs++) {
    broker.group.offsets = {}
    const { handler, finished } = pollerOf(broker, undefined, { batchSize: 1 })
    await invoke(handler)
    firsts.add(finished[0].partition)
  }
  expect(firsts).toEqual(new Set([0, 1]))
})

test('commits again when the coordinator has moved or its answer was lost', async (t) => {
  const broker = await brokerWith(t, 'abc')
  const faults = { 2: { errorCode: ERROR.notCoordinator }, 3: { answer: 'reset' } }
  broker.on('OffsetCommit', (count) => faults[count])
  const { handler, offsets } = pollerOf(broker)
  expect((await invoke(handler)).response.committed).toEqual({ 'orders-0': 3 })
  expect(offsets()).toEqual(range(3))
})

test('stores where `latest` began, so that what comes between two runs is read', async (t) => {
  const broker = await brokerWith(t, 'ab')
  const { handler, offsets } = pollerOf(broker, undefined, { startingPosition: 'latest' })
  await invoke(handler)
  await broker.fill('c')
  await invoke(handler)
  expect(offsets()).toEqual([2])
})

test('does not start afresh when it cannot read the committed offsets', async (t) => {
  const broker = await brokerWith(t, 'ab')
  broker.on('OffsetFetch', { errorCode: ERROR.groupDenied })
  const { error } = await invoke(
    pollerOf(broker, undefined, { startingPosition: 'latest' }).handler,
  )
  expect(error.message).toContain('denied access for the group "billing"')
  expect(broker.group).toMatchObject({ offsets: {}, members: new Set() })
})

const each = () => eachRecord({}, () => {})
const failToFlush = () => Promise.reject(new Error('The flush failed'))

const twice = async (...args) => [await each()(...args), await each()(...args)]

test.for([
  ['runs two eachRecords under one middy', middy(twice).use(deadline()), 'ran twice'],
  ['does not use eachRecord', async () => {}, 'without saying what became'],
  ['does not pass the context on', (event) => each()(event), 'without saying what became'],
  ['throws after its records', middy(each()).use({ after: failToFlush }), 'The flush failed'],
])('commits no record of a handler that %s', async ([, inner, message], t) => {
  const broker = await brokerWith(t, 'ab')
  const handler = poller(inner, { brokers: broker.brokers, topic: 'orders', groupId: 'billing' })
  expect((await invoke(handler)).error.message).toContain(message)
  expect(broker.group.offsets).toEqual({ 0: 0 })
})

test('runs batch after batch under a middy that is outside it', async (t) => {
  const broker = await brokerWith(t, 'ab')
  const options = { brokers: broker.brokers, topic: 'orders', groupId: 'billing', batchSize: 1 }
  await invoke(middy(poller(each(), options)).use(deadline()))
  expect(broker.group.offsets).toEqual({ 0: 2 })
})

test('hands a Kafka or SQS event to its handler without connecting', async (t) => {
  const broker = await fakeBroker(t)
  const { handler, finished } = pollerOf(broker)
  await invoke(handler, { event: kafkaEvent([{ value: 1 }]) })
  const { response } = await invoke(handler, { event: sqsEvent([{ value: 2 }]) })
  expect(response).toEqual({ batchItemFailures: [] })
  expect(finished).toHaveLength(2)
  expect(broker.connections).toBe(0)
})
