import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { invoke, producerFor, range } from '../kafka-client/support/invoke.ts'
import { pollerOf } from '../kafka-client/support/polling.ts'
import { lateInvocations, lostRecords, reorderedRecords } from '../support/guarantees.ts'
import { idOf, numbered, toEffect, until, useKafka } from './support/kafka.ts'

const NO_JOIN_DELAY = { 'group.initial.rebalance.delay.ms': 0 }

/**
 * Copies a topic with a poller that produces, in 5 s invocations. `disturb` begins once a tenth is
 * copied, and the copying is slow until it has ended.
 */
async function copyThrough(t, kafka, disturb) {
  const [source, { topic }] = [await kafka.topic(6), await kafka.topic(6)]
  const produced = await kafka.java.produce(source.topic, numbered(2000, 30))
  const producer = producerFor(t, { brokers: kafka.brokers, topic })
  let isCalm = false
  async function copy(record) {
    if (!isCalm && finished.length >= 200) await sleep(500)
    await producer.send({ key: record.key, value: JSON.stringify(toEffect(record)) })
  }
  const options = { ...source, use: [producer.middleware()], batchSize: 30, sessionTimeoutMs: 6000 }
  const { handler, finished } = pollerOf(source, copy, options)
  const runs = []
  const disturbed = until(() => finished.length >= 200)
    .then(() => disturb(runs))
    .finally(() => {
      isCalm = true
    })
  while (runs.at(-1)?.response?.stoppedBy !== 'caughtUp' && !t.signal.aborted) {
    runs.push(await invoke(handler, { timeoutMs: 5000 }))
  }
  await disturbed

  const effects = (await kafka.java.consume(topic)).map(({ value }) => JSON.parse(value))
  expect(lostRecords({ acknowledged: produced.map(idOf), effects })).toEqual([])
  expect(reorderedRecords(effects)).toEqual([])
  expect(lateInvocations(runs)).toEqual([])
  expect(await kafka.committed(source)).toEqual(await kafka.ends(source))
  const codes = runs.flatMap(({ error }) => (error ? [error.code] : []))
  for (const code of codes) expect(code).toMatch(/^(KAFKA_|POLLER_BLOCKED)/)
  return codes
}

describe('the only broker is killed and restarted', { timeout: 240_000 }, () => {
  const kafka = useKafka({ config: NO_JOIN_DELAY })

  test('a poller that produces names the outage, and loses and reorders nothing', async (t) => {
    const [broker] = kafka.cluster.nodes
    const codes = await copyThrough(t, kafka, async (runs) => {
      await broker.kill()
      await until(() => runs.length >= 2 && runs.at(-1).error?.code === 'KAFKA_REFUSED')
      await broker.start()
    })
    expect(codes).toContain('KAFKA_REFUSED')
  })

  test('a warm producer gives 20 parallel sends 20 new offsets, before and after', async (t) => {
    const [broker] = kafka.cluster.nodes
    const { brokers, topic } = await kafka.topic()
    const producer = producerFor(t, { brokers, topic, timeoutMs: 60_000 })
    const values = range(40).map(String)
    const before = await producer.sendAll(values.slice(0, 20))
    await broker.kill()
    const during = producer.sendAll(values.slice(20), { timeoutMs: 90_000 })
    await broker.start()
    const positions = [...before.positions, ...(await during).positions]
    expect(positions.map((position) => position?.offset)).toEqual(range(40))
    expect((await kafka.java.consume(topic)).map(({ value }) => `${value}`)).toEqual(values)
  })
})

describe('one of three brokers is killed', { timeout: 240_000 }, () => {
  const kafka = useKafka({ size: 3, config: NO_JOIN_DELAY })

  test('a poller that produces follows the new leaders, and loses and reorders nothing', async (t) => {
    await copyThrough(t, kafka, () => kafka.cluster.nodes[2].kill())
    expect((await kafka.admin.describeCluster()).brokers).toHaveLength(2)
  })
})
