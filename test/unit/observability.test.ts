import * as kit from 'kafka-lambda-kit'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { describe, expect, test } from 'vitest'
import { METRIC_UNITS } from '../../shared/settings/metric-names.ts'
import { fail, outcomesOf, records } from '../support/recorder.ts'
import { build, createWorld, invocation } from '../support/world.ts'

const emitted = ({ lines }) => lines.find((line) => '_aws' in line)

describe('metrics()', () => {
  test('counts each outcome and retry, with age and time left', async () => {
    const world = createWorld({ env: { KAFKA_KIT_CONSUMER_NAME: 'orders' } })
    const handler = build(
      kit.eachRecord({}, ({ offset }) => (offset === 1 ? fail() : invocation().sleep(40))),
      kit.failFastRetry(),
      kit.idempotency(),
      kit.offload({ when: ({ offset }) => offset === 2 }),
      kit.deadLetter(),
      kit.metrics(),
    )
    const list = records(5).map((record) => ({ ...record, timestamp: world.clock.now() - 7000 }))
    const first = await world.invoke(handler, kafkaEvent(list.slice(0, 1)))
    expect(emitted(first)).toMatchObject({ RecordAge: 7000, HandlerDuration: [40] })
    const run = await world.invoke(handler, kafkaEvent(list))
    const line = emitted(run)
    expect(line).toMatchObject({
      ...{ Consumer: 'orders', Source: 'kafka', Processed: 2, Duplicate: 1, Offloaded: 1 },
      ...{ DeadLettered: 1, Skipped: 0, Unfinished: 0, Retries: 2, DeadlineStops: 0, Stalled: 0 },
      TimeLeft: run.timeoutAt - run.returnedAt,
    })
    expect(line._aws.CloudWatchMetrics).toEqual([
      {
        Namespace: 'KafkaLambdaKit',
        Dimensions: [['Consumer', 'Source']],
        Metrics: Object.entries(METRIC_UNITS).map(([Name, Unit]) => ({ Name, Unit })),
      },
    ])
    expect(emitted(await world.runWorker(handler))).toMatchObject({ Source: 'queue', Processed: 1 })
  })

  test('a deadline stop is a stall only if it made no progress', async () => {
    const slow = (durationMs) =>
      build(
        kit.eachRecord({}, (_, { signal }) => invocation().sleep(durationMs, signal)),
        kit.deadline(),
        kit.metrics(),
      )
    const run = (durationMs) => createWorld().invoke(slow(durationMs), kafkaEvent(records(9, 1)))
    expect(emitted(await run(500))).toMatchObject({ DeadlineStops: 1, Stalled: 0 })
    expect(emitted(await run(5000))).toMatchObject({ DeadlineStops: 1, Stalled: 1 })
  })

  test("keeps to CloudWatch's limits on values and names", async () => {
    const handler = build(
      kit.eachRecord({ concurrency: 500 }, ({ offset }) => invocation().sleep(offset + 1)),
      kit.metrics({ namespace: 'é'.repeat(300), consumerName: 'a\nb' }),
    )
    const line = emitted(await createWorld().invoke(handler, kafkaEvent(records(500))))
    const { length, 0: min, 99: max } = line.HandlerDuration
    expect([length, min, max, line.Consumer]).toEqual([100, 1, 500, 'a_b'])
    expect(line._aws.CloudWatchMetrics[0].Namespace).toBe('_'.repeat(255))
  })
})

test('a failed record gets one log line, with its position and no payload', async () => {
  const each = kit.eachRecord({}, ({ value, offset }) =>
    fail(new (offset ? kit.PermanentError : TypeError)(`cannot charge\n    at ${value.card}`)),
  )
  const list = ['a', 'b', 'a'].map((key) => ({ key: `secret-${key}`, value: { card: 'secret' } }))
  const run = await createWorld().invoke(build(each, kit.failFastRetry()), kafkaEvent(list))
  expect(run.lines).toMatchObject([
    { topic: 'test', partition: 0, offset: 0, attempts: 3, error: { name: 'TypeError' } },
    { offset: 1, reason: 'permanentError', error: { name: 'PermanentError' } },
  ])
  expect(run.lines[0].error.frames.join()).toContain('observability.test.ts')
  expect(JSON.stringify([run.lines, run.error.message])).not.toContain('secret')
})

describe('observe()', () => {
  const flaky = kit.eachRecord(
    {},
    ({ offset }, { attempt }) => offset === 0 && attempt < 2 && fail(),
  )

  test('reports starts, retries and every outcome', async () => {
    const seen = []
    const observer = kit.observe({
      onStart: ({ record }) => seen.push(`start ${record.offset}`),
      onRetry: ({ attempt, error }) => seen.push(`retry ${attempt} ${error.message}`),
      onOutcome: ({ record, outcome }) => seen.push(`${outcome} ${record.offset}`),
    })
    const list = [{ value: 1 }, { value: '{' }, { value: 1 }]
    await createWorld().invoke(build(flaky, observer, kit.failFastRetry()), kafkaEvent(list))
    expect(seen).toEqual([
      'start 0',
      'retry 1 unavailable',
      'processed 0',
      'unfinished 1',
      'unfinished 2',
    ])
  })

  test.each([() => fail(), async () => fail()])('an observer %s changes nothing', async (bad) => {
    const observer = kit.observe({ onStart: bad, onRetry: bad, onOutcome: bad })
    const handler = build(flaky, observer, kit.failFastRetry())
    const run = await createWorld().invoke(handler, kafkaEvent(records(2)))
    expect(outcomesOf(run)).toEqual(['processed', 'processed'])
  })
})
