import { deadLetter, deadline, eachRecord, failFastRetry, idempotency } from 'kafka-lambda-kit'
import { kafkaEvent, sqsEvent } from 'kafka-lambda-kit/testing'
import { expect, test } from 'vitest'
import { lateInvocations } from '../support/guarantees.ts'
import { fail, outcomesOf, range, reasonsOf, recorder, records } from '../support/recorder.ts'
import { build, createWorld, never } from '../support/world.ts'

const safe = (handler, options = {}) =>
  build(eachRecord(options, handler), deadline(), failFastRetry(), idempotency(), deadLetter())

test('a batch too long for one invocation finishes over several, in order and once', async () => {
  const world = createWorld()
  const { handler, started } = recorder(undefined, { durationMs: 200 })
  const event = kafkaEvent(records(30, 1))
  while (!(await world.invoke(safe(handler), event)).hasReturned) {
    expect(world.invocations.length).toBeLessThan(5)
  }
  expect(started).toEqual(range(30))
  expect(world.invocations).toHaveLength(3)
  expect(lateInvocations(world.invocations)).toEqual([])
})

test('it stops before a record that would not fit, and leaves no timer behind', async () => {
  const world = createWorld()
  const { handler, started } = recorder(undefined, { durationMs: 1000 })
  const wrapped = build(eachRecord({ partialResponse: true }, handler), deadline())
  const { response } = await world.invoke(wrapped, kafkaEvent(records(10, 1)), { timeoutMs: 4000 })
  expect(started).toEqual([0, 1])
  expect(response.batchItemFailures.map((item) => item.itemIdentifier.offset)).toEqual(range(8, 2))
  const warm = await world.invoke(wrapped, kafkaEvent(records(1)))
  expect(warm.response).toEqual({ batchItemFailures: [] })
  expect(lateInvocations(world.invocations)).toEqual([])
})

test.each([3000, 30_000, 14 * 60_000])(
  'a handler that never settles is aborted in time under a %i ms timeout',
  async (timeoutMs) => {
    const world = createWorld()
    const signals = []
    const handler = safe((_, { signal }) => signals.push(signal) && never())
    const run = await world.invoke(handler, kafkaEvent(records(4, 2)), { timeoutMs })
    expect(run.error.code).toBe('BATCH_UNFINISHED')
    expect(reasonsOf(run)).toEqual(Array(4).fill('deadline'))
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true])
    expect(run.returnedAt - run.startedAt).toBeGreaterThan(timeoutMs * 0.8)
    expect(lateInvocations([run])).toEqual([])
  },
)

test.each(['table', 'queue'])('a silent %s acknowledges nothing, in time', async (service) => {
  const world = createWorld()
  world.fault = (request) => request.service === service && 'hang'
  const run = await world.invoke(safe(fail), kafkaEvent(records(3)))
  expect(outcomesOf(run)).toEqual(Array(3).fill('unfinished'))
  expect(lateInvocations([run])).toEqual([])
})

test('a request that is still open when its record fails is not retried after the return', async () => {
  const world = createWorld()
  world.fault = ({ method }) => (method === 'get' ? 'hang' : 'reject')
  const run = await world.invoke(safe(fail), sqsEvent(records(1)), { timeoutMs: 30_000 })
  const made = world.requests.length
  await world.wait(30_000)
  expect(world.requests).toHaveLength(made)
  expect(lateInvocations([run])).toEqual([])
})

test("a healthy table's answer that comes after the deadline is no fault of the table", async () => {
  const world = createWorld({ latencyMs: () => 40 })
  const run = await world.invoke(safe(fail), kafkaEvent(records(1)), { timeoutMs: 560 })
  expect(reasonsOf(run)).toEqual(['deadline'])
})

test.each(['hang', 'reject', 'lose'])(
  'any one request that meets "%s" is retried',
  async (fault) => {
    for (const nth of range(5)) {
      const world = createWorld()
      world.fault = () => world.requests.length === nth + 1 && fault
      const { handler, finished } = recorder(({ offset }) => offset === 1 && fail())
      const run = await world.invoke(safe(handler), kafkaEvent(records(3, 1)))
      expect(outcomesOf(run)).toEqual(['processed', 'deadLettered', 'processed'])
      expect(finished).toEqual([0, 2])
    }
  },
)

test('a handler that returns quietly when aborted has not finished', async () => {
  const handler = safe((_, { signal }) => new Promise((resolve) => (signal.onabort = resolve)))
  const run = await createWorld().invoke(handler, kafkaEvent(records(1)))
  expect(outcomesOf(run)).toEqual(['unfinished'])
})

test('a handler that ignores its signal writes nothing when it resumes or rejects', async () => {
  const world = createWorld()
  const handler = safe(({ offset }) => world.clock.sleep(5000).then(() => offset && fail()))
  await world.invoke(handler, kafkaEvent(records(2)))
  const requests = world.requests.length
  await world.wait(10_000)
  expect(world.requests).toHaveLength(requests)
})

test('a reserve as long as the timeout still lets a record start', async () => {
  const { handler, finished } = recorder()
  const wrapped = build(eachRecord({}, handler), deadline({ reserveMs: 60_000 }))
  await createWorld().invoke(wrapped, kafkaEvent(records(1)))
  expect(finished).toEqual([0])
})

test('reserveMs sets when handlers are aborted', async () => {
  const wrapped = build(eachRecord({}, never), deadline({ reserveMs: 1200 }))
  const run = await createWorld().invoke(wrapped, kafkaEvent(records(1)))
  expect(run.timeoutAt - run.returnedAt).toBe(1200)
})

test('requests keep to the socket pool, and their queueing counts against the deadline', async () => {
  const world = createWorld({ latencyMs: () => 100 })
  const wrapped = build(
    eachRecord({ concurrency: 1000 }, () => {}),
    deadline(),
    idempotency({ key: ({ offset }) => offset }),
  )
  const sentAt = []
  world.fault = () => void sentAt.push(world.clock.now())
  const run = await world.invoke(wrapped, kafkaEvent(records(1000)))
  const peak = Math.max(...sentAt.map((at) => sentAt.filter((t) => t <= at && t > at - 150).length))
  expect(peak).toBeLessThanOrEqual(2 * 50)
  expect(
    Math.max(
      ...Map.groupBy(sentAt, (at) => at)
        .values()
        .map((l) => l.length),
    ),
  ).toBe(50)
  expect(run.outcomes.processed).toBeGreaterThan(300)
  expect(run.outcomes.unfinished).toBeGreaterThan(0)
  expect(lateInvocations([run])).toEqual([])
})

test('a batch whose records each have a page of their own makes progress', async () => {
  const world = createWorld({ latencyMs: () => 30 })
  const sparse = range(3000).map((index) => ({ offset: index * 300, key: index % 10 }))
  const handler = build(
    eachRecord({}, () => {}),
    deadline(),
    idempotency({ key: ({ offset }) => offset }),
  )
  expect((await world.invoke(handler, kafkaEvent(sparse))).outcomes.processed).toBeGreaterThan(50)
})
