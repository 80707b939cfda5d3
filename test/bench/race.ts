import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { lambdaContext } from '../../shared/testing/lambda-context.ts'
import { reorderedRecords } from '../support/guarantees.ts'
import { openMeter } from './billing.ts'
import { CONTENDERS } from './contenders.ts'
import { median, ordersEvent } from './orders.ts'

export const HANDLER_MS = 10
const ROUNDS = 9
/** A contender that takes seconds varies little, so it stops after this many rounds. */
const SLOW = { ms: 2500, rounds: 3 }

/** Runs the contenders in turn on one shape of batch, and gives each one's median run. */
export async function race(store, shape) {
  const event = ordersEvent(shape)
  const entries = Object.entries(CONTENDERS).map(([id, contender]) => ({
    id,
    ...contender,
    client: store.newClient(),
    runs: [],
  }))
  // The first round opens the sockets and warms the compiler, and is not counted.
  for (let round = 0; round <= ROUNDS; round++) {
    for (const entry of entries) {
      if (round > SLOW.rounds && entry.runs[0].ms > SLOW.ms) continue
      const run = await runOnce(store, entry, event, shape)
      if (round > 0) entry.runs.push(run)
    }
  }
  const results = {}
  for (const { id, name, client, runs } of entries) {
    client.destroy()
    const ms = median(runs.map((run) => run.ms))
    const { earlier, requests } = runs.find((run) => run.ms === ms)
    const bill = await openMeter(store)
    await bill(earlier)
    results[id] = { name, ms, ...(await bill(requests)) }
  }
  return results
}

async function runOnce(store, { make, client, isUnordered }, event, shape) {
  const effects = []
  const work = async ({ id, customer, index }) => {
    await sleep(HANDLER_MS)
    effects.push({ id, lane: customer, offset: index })
  }
  const tableName = await store.newTable()
  const handler = make({ work, client, tableName, byBusinessKey: shape.byBusinessKey })
  const invoke = () => handler(event, lambdaContext({ timeoutMs: 120_000 }))
  if (shape.isRedelivered) await invoke()
  const earlier = await store.takeRequests()

  const startedAt = performance.now()
  await invoke()
  const ms = performance.now() - startedAt

  const requests = await store.takeRequests()
  const deliveries = shape.isRedelivered && earlier.length === 0 ? 2 : 1
  assert.equal(effects.length, shape.records * deliveries, 'Each record must run once')
  assert.equal(new Set(effects.map(({ id }) => id)).size, shape.records)
  if (!isUnordered) assert.deepEqual(reorderedRecords(effects), [])
  return { ms, earlier, requests }
}
