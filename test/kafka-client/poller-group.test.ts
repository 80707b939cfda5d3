import { once } from 'node:events'
import { describe, expect, test, vi } from 'vitest'
import { assignRanges } from '../../shared/kafka/poller/assign.ts'
import { lateInvocations } from '../support/guarantees.ts'
import { ERROR, fakeBroker } from './support/fake-broker.ts'
import { invoke } from './support/invoke.ts'
import { pollerOf } from './support/polling.ts'

const until = (condition) => vi.waitUntil(condition, { timeout: 20_000, interval: 20 })

async function brokerWith(t, keys) {
  const broker = await fakeBroker(t)
  await broker.fill(keys)
  return broker
}

describe('a member of a group', { concurrent: true }, () => {
  test('sends heartbeats while a record takes longer than the session', async (t) => {
    const broker = await brokerWith(t, 'a')
    const slow = () => until(() => broker.count('Heartbeat') >= 4)
    await invoke(pollerOf(broker, slow, { sessionTimeoutMs: 3000 }).handler)
    expect(broker.group).toMatchObject({ generation: 1, offsets: { 0: 1 } })
  })

  test.for([
    ['it is told that it is no member', { errorCode: ERROR.unknownMember }],
    ['no heartbeat is answered for a session', { drop: true }],
  ])('aborts its handlers and commits nothing when %s', async ([, fault], t) => {
    const broker = await brokerWith(t, 'ab')
    broker.on('Heartbeat', fault)
    let storedAtRejoin
    async function waitForLoss({ offset }, { signal }) {
      if (offset === 0 || broker.group.generation > 1) return
      broker.on('SyncGroup', () => {
        storedAtRejoin = broker.group.offsets[0]
        broker.heal()
      })
      await once(signal, 'abort')
      throw signal.reason
    }
    const { handler, offsets } = pollerOf(broker, waitForLoss, { sessionTimeoutMs: 3000 })
    const run = await invoke(handler)
    expect(storedAtRejoin).toBe(0)
    expect(offsets()).toEqual([0, 0, 1])
    expect(run.response.committed).toEqual({ 'orders-0': 2 })
    expect(lateInvocations([run])).toEqual([])
  })

  test('finishes and commits its batch before it rejoins in a rebalance', async (t) => {
    const broker = await brokerWith(t, 'abcd')
    broker.on('Heartbeat', () => broker.group.generation === 1 && { errorCode: ERROR.rebalancing })
    const slow = () => until(() => broker.count('Heartbeat') >= 2)
    const { handler, offsets } = pollerOf(broker, slow, { batchSize: 2 })
    await invoke(handler)
    expect(offsets()).toEqual([0, 1, 2, 3])
    expect(broker.group).toMatchObject({ generation: 2, offsets: { 0: 4 } })
  })

  test("goes on from the group's offset, not its own, when its commit is refused", async (t) => {
    const broker = await brokerWith(t, 'abcd')
    function anotherTakesOver({ offset }) {
      if (offset === 0) Object.assign(broker.group, { generation: 7, offsets: { 0: 3 } })
    }
    const { handler, offsets } = pollerOf(broker, anotherTakesOver, { batchSize: 1 })
    await invoke(handler)
    expect(offsets()).toEqual([0, 3])
  })

  test('leaves the group also when its time ends while it waits to join', async (t) => {
    const broker = await brokerWith(t, 'a')
    broker.on('JoinGroup', (count) => count > 1 && { drop: true })
    const run = await invoke(pollerOf(broker).handler, { timeoutMs: 3000 })
    expect(run.error.code).toBe('KAFKA_JOIN_TIMED_OUT')
    expect(broker.group.members).toEqual(new Set())
    expect(lateInvocations([run])).toEqual([])
  })
})

test('assigns each partition once, in ranges by member id, among those that read its topic', () => {
  const members = [
    { memberId: 'c', topics: ['orders'] },
    { memberId: 'a', topics: ['orders', 'audit'] },
    { memberId: 'b', topics: ['orders', 'audit'] },
  ]
  const counts = new Map(Object.entries({ orders: 7, audit: 1 }))
  expect(Object.fromEntries(assignRanges(members, counts))).toEqual({
    a: { orders: [0, 1, 2], audit: [0] },
    b: { orders: [3, 4], audit: [] },
    c: { orders: [5, 6] },
  })
})
