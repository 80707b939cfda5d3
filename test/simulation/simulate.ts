import * as fc from 'fast-check'
import * as kit from 'kafka-lambda-kit'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { lostRecords } from '../support/guarantees.ts'
import { build, createWorld, invocation } from '../support/world.ts'

const record = fc.record({
  key: fc.constantFrom('a', 'b', 'c', 'd', 'e', null),
  partition: fc.nat(2),
  gap: fc.constantFrom(1, 1, 1, 2, 90, 300),
  order: fc.nat(30),
  kind: fc.constantFrom('ok', 'ok', 'ok', 'ok', 'heavy', 'flaky', 'poison', 'failing'),
  durationMs: fc.constantFrom(0, 5, 40, 300),
})

export function scenarios(overrides) {
  const fixed = Object.entries(overrides).map(([name, value]) => [name, fc.constant(value)])
  return fc.record({
    seed: fc.nat(),
    records: fc.array(record, { minLength: 1, maxLength: 60, size: 'max' }),
    concurrency: fc.constantFrom(1, 2, 10),
    partial: fc.boolean(),
    fifo: fc.constantFrom(true, true, false),
    atDeadline: fc.boolean(),
    slowRetries: fc.constantFrom(0, 2),
    breaker: fc.boolean(),
    businessKeys: fc.boolean(),
    faultRate: fc.constantFrom(0, 0.05, 0.3),
    killRate: fc.constantFrom(0, 0.3),
    overlapRate: fc.constantFrom(0, 0.4),
    ...Object.fromEntries(fixed),
  })
}

const MAX_ROUNDS = 400

/** Drains a topic through a mapping and a worker that meet the scenario's faults. */
export async function simulate(scenario) {
  const world = createWorld({
    seed: scenario.seed,
    latencyMs: () => 1 + world.clock.random() * 8,
    env: scenario.fifo ? {} : { KAFKA_KIT_OFFLOAD_QUEUE_URL: 'memory:/offload' },
  })
  const { clock } = world
  const chance = (rate) => clock.random() < rate
  const pick = (...choices) => choices[Math.floor(clock.random() * choices.length)]
  const journal = { effects: [], handlerRuns: [] }
  const handler = handlerFor(scenario, journal, clock)
  world.fault = ({ run }) => {
    if (!chance(scenario.faultRate)) return undefined
    run.hadFault = true
    return pick('reject', 'lose', 'hang', 'late')
  }
  const maybeKill = () => {
    const run = world.invocations.at(-1)
    if (!chance(scenario.killRate)) return
    clock.after(clock.random() * pick(60, 600), () => {
      run.kill()
      if (run.isDead) Object.assign(run, { hadFault: true, wasKilled: true })
    })
  }

  const offsets = [0, 0, 0]
  let left = scenario.records.map(({ key, partition, gap, ...value }) => {
    offsets[partition] += gap
    const offset = offsets[partition]
    return { key, partition, offset, value: { ...value, id: `${partition}@${offset}` } }
  })
  const all = left
  const acknowledged = new Set()
  const lostWhenAcknowledged = []
  const accounts = () => {
    const queued = [...world.offloaded(), ...world.deadLetters()].map(({ record }) => idOf(record))
    const used = new Set(journal.effects.map(({ order }) => order))
    const duplicates = all.filter(({ value }) => scenario.businessKeys && used.has(value.order))
    return { effects: journal.effects, queued: [...queued, ...duplicates.map(idOf)] }
  }

  // Each delivery starts at the first uncommitted record and has boundaries of its own.
  async function deliverFromKafka() {
    const batch = left.slice(0, pick(1, 5, 20, 60))
    const running = world.start(handler, kafkaEvent(batch))
    maybeKill()
    const run = await running.done
    if (!run.hasReturned) return
    const listed = (run.response?.batchItemFailures ?? []).map(
      ({ itemIdentifier: { partition, offset } }) => `${partition.at(-1)}@${offset}`,
    )
    const ids = batch.map(idOf).filter((id) => !listed.includes(id))
    lostWhenAcknowledged.push(...lostRecords({ acknowledged: ids, ...accounts() }))
    for (const id of ids) acknowledged.add(id)
    left = left.filter((record) => !acknowledged.has(idOf(record)))
  }

  async function deliverFromQueue() {
    if (world.queues.messages.offload.length === 0) return
    const running = world.deliver(handler, { batchSize: pick(1, 10), timeoutMs: 6000 })
    maybeKill()
    await running
  }

  const remaining = () => left.length + world.queues.messages.offload.length
  async function drain() {
    for (let round = 0; round < MAX_ROUNDS && remaining() > 0; round++) {
      const delayed = (action) => clock.sleep(clock.random() * pick(10, 200)).then(action)
      await Promise.all([
        left.length > 0 && deliverFromKafka(),
        chance(scenario.overlapRate) && delayed(deliverFromKafka),
        chance(0.7) && delayed(deliverFromQueue),
      ])
    }
  }
  await clock.run(drain())

  const deadLetters = new Set(world.deadLetters().map(({ record }) => idOf(record)))
  return {
    ...journal,
    ...accounts(),
    acknowledged,
    lostWhenAcknowledged,
    left: remaining(),
    invocations: world.invocations,
    mayBeOutOfOrder: ({ id, fromQueue }) => deadLetters.has(id) || (!scenario.fifo && fromQueue),
  }
}

const idOf = ({ partition, offset }) => `${partition}@${offset}`

function handlerFor(scenario, { effects, handlerRuns }, clock) {
  const { concurrency, partial, atDeadline, slowRetries } = scenario
  const each = kit.eachRecord(
    { concurrency, partialResponse: partial },
    async ({ value, key, partition, offset }, { signal, attempt }) => {
      const run = invocation()
      const { id, order, kind, durationMs } = value
      const lane = `${partition}/${key}`
      const startedAt = clock.now()
      try {
        await run.sleep(durationMs, signal)
      } finally {
        handlerRuns.push({ id, lane, startedAt, endedAt: clock.now() })
      }
      if (kind === 'poison') throw new kit.PermanentError('poison')
      if (kind === 'failing' || (kind === 'flaky' && attempt === 1)) throw new Error('unavailable')
      effects.push({ id, lane, offset, order, invocation: run.id, fromQueue: run.fromQueue })
    },
  )
  return build(
    each,
    kit.deadline(),
    kit.failFastRetry(),
    kit.idempotency(scenario.businessKeys ? { key: ({ value }) => value.order } : {}),
    kit.offload({ when: ({ value }) => value.kind === 'heavy', atDeadline, slowRetries }),
    kit.deadLetter(),
    kit.metrics(),
    ...(scenario.breaker
      ? [kit.circuitBreaker({ failures: 2, holdMs: 2000, probeIntervalMs: 500 })]
      : []),
  ).before(({ event }) => {
    invocation().fromQueue = 'Records' in event
  })
}
