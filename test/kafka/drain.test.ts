import { expect, test } from 'vitest'
import { startServers } from '../../cli/local/servers.ts'
import { lostRecords, reorderedRecords, unexplainedRepeats } from '../support/guarantees.ts'
import { hostFor, pollerEnv } from './support/hosts.ts'
import { JOURNAL_POLLER, newJournal } from './support/journal.ts'
import { idOf, numbered, useKafka } from './support/kafka.ts'

// A broker with Kafka's defaults, which holds each join of an empty group for 3 of the 5 seconds.
const kafka = useKafka({})

const KILLS_AT = [1300, 4700, 7500]
/** Twice the concurrency: those that run, and those whose completion is being stored. */
const MOST_IN_FLIGHT = 100

test('10,000 records on 6 partitions drain through 5 s invocations and kills', async (t) => {
  const source = await kafka.topic(6)
  const produced = await kafka.java.produce(source.topic, numbered(10_000, 200))
  const servers = await startServers()
  t.onTestFinished(servers.stop)
  const journal = newJournal(t)
  const env = { ...servers.env, ...pollerEnv(source), ...journal.env }
  const host = await hostFor(t, JOURNAL_POLLER, { env, timeoutMs: 5000 })

  const kills = [...KILLS_AT]
  let isRunning = false
  const killer = setInterval(() => {
    if (!isRunning || !(journal.count() >= kills[0])) return
    isRunning = false
    process.kill(host.pid, 'SIGKILL')
  }, 50)
  t.onTestFinished(() => clearInterval(killer))

  const runs = []
  while (runs.at(-1)?.response?.stoppedBy !== 'caughtUp' && !t.signal.aborted) {
    await host.start()
    isRunning = true
    runs.push(await host.invoke({}))
    isRunning = false
    if (runs.at(-1).kind === 'crashed') kills.shift()
    const committed = await kafka.committed(source)
    const acknowledged = produced.filter((at) => at.offset < committed[at.partition]).map(idOf)
    expect(lostRecords({ acknowledged, effects: journal.effects() })).toEqual([])
  }

  const effects = journal.effects()
  const killed = runs.filter(({ kind }) => kind === 'crashed').map(({ requestId }) => requestId)
  // On a busy machine a completion may also miss the deadline, which the invocation reports.
  const cutShort = runs.filter(({ records = [] }) =>
    records.some(({ outcome, attempts }) => outcome === 'unfinished' && attempts > 0),
  )
  const faulty = new Set([...killed, ...cutShort.map(({ requestId }) => requestId)])
  expect(killed).toHaveLength(KILLS_AT.length)
  expect(runs.filter(({ kind }) => kind === 'timedOut')).toEqual([])
  expect(await kafka.committed(source)).toEqual(await kafka.ends(source))
  expect(lostRecords({ acknowledged: produced.map(idOf), effects })).toEqual([])
  expect(reorderedRecords(effects)).toEqual([])
  expect(
    unexplainedRepeats(effects, { hadFault: (id) => faulty.has(id), maxPerFault: MOST_IN_FLIGHT }),
  ).toEqual([])
  await t.annotate(`${runs.length} invocations, ${effects.length - produced.length} repeats`)
}, 420_000)
