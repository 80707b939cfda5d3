import { inspect } from 'node:util'
import { Logger } from '@aws-lambda-powertools/logger'
import { injectLambdaContext } from '@aws-lambda-powertools/logger/middleware'
import middy from '@middy/core'
import * as kit from 'kafka-lambda-kit'
import { kafkaEvent, lambdaContext, sqsEvent, testConsumer } from 'kafka-lambda-kit/testing'
import { beforeEach, describe, expect, test, vi } from 'vitest'
import { fail, records } from '../support/recorder.ts'
import { never } from '../support/world.ts'

const failSecond = (options = {}) => kit.eachRecord(options, ({ offset }) => offset === 1 && fail())
const three = kafkaEvent(records(3).map((record) => ({ ...record, topic: 'a-b', partition: 3 })))
const listed = { batchItemFailures: [{ itemIdentifier: { partition: 'a-b-3', offset: 1 } }] }
const deployed = (value) => ({ env: { KAFKA_KIT_PARTIAL_RESPONSE: value } })

// Handlers that are called without the test kit log their failures to standard output.
beforeEach(() => {
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true)
  return () => write.mockRestore()
})

describe('Kafka', () => {
  test('by default an unfinished record throws, saying what is left and why', async () => {
    const { error, response } = await testConsumer(failSecond()).invoke(three)
    expect(response).toBeUndefined()
    expect(error.code).toBe('BATCH_UNFINISHED')
    expect(error.message).toMatch(/1 of 3 .* 1 retriesExhausted \(from a-b-3@1.*deadLetter\(\)/)
    expect(error.message).toContain('never completes: add idempotency()')
  })

  test("the error's causes do not quote the record, and a bare rejection is logged too", async () => {
    const work = ({ offset }) => Promise.reject(offset === 0 ? new RangeError('secret') : undefined)
    const { error, logs } = await testConsumer(kit.eachRecord({}, work)).invoke(three)
    expect(error.cause.name).toBe('RangeError')
    expect(inspect(error)).not.toContain('secret')
    expect(logs.map(({ offset }) => offset)).toEqual([0, 1, 2])
  })

  test('with partial responses it is listed, by option or by deployment', async () => {
    const byOption = await testConsumer(failSecond({ partialResponse: true })).invoke(three)
    const byDeployment = await testConsumer(failSecond(), deployed('true')).invoke(three)
    expect([byOption.response, byDeployment.response]).toEqual([listed, listed])
  })

  test('the successors of an unfinished record do not run, and are listed too', async () => {
    const handler = failSecond({ partialResponse: true })
    const result = await testConsumer(handler).invoke(kafkaEvent(records(6, 2)))
    const offsets = result.response.batchItemFailures.map((item) => item.itemIdentifier.offset)
    expect(offsets).toEqual([1, 3, 5])
    expect(result.records.map(({ attempts }) => attempts)).toEqual([1, 1, 1, 0, 1, 0])
  })

  test.each([
    [true, 'false'],
    [false, 'true'],
  ])('partialResponse: %s against a deployment with %s is an error', async (option, variable) => {
    const consumer = testConsumer(failSecond({ partialResponse: option }), deployed(variable))
    await expect(consumer.invoke(three)).rejects.toMatchObject({
      code: 'PARTIAL_RESPONSE_MISMATCH',
    })
  })
})

describe('SQS', () => {
  const idsOf = (event, ...places) => ({
    batchItemFailures: places.map((place) => ({ itemIdentifier: event.Records[place].messageId })),
  })

  test('a failure holds back its own FIFO group and no other', async () => {
    const event = sqsEvent(['A', 'B', 'A', 'B'].map((key) => ({ key })))
    const ran = []
    const handler = kit.eachRecord({}, ({ offset }) => ran.push(offset) && offset === 0 && fail())
    expect(await handler(event, lambdaContext())).toEqual(idsOf(event, 0, 2))
    expect(ran).toEqual([0, 1, 3])
  })

  test('an unreadable message stays, and holds back its group', async () => {
    const event = sqsEvent(['A', 'B', 'A'].map((key) => ({ key })))
    event.Records[0].body = '{"secret":1}'
    const { response, logs, outcomes } = await testConsumer(kit.eachRecord({}, () => {})).invoke(
      event,
    )
    expect(response).toEqual(idsOf(event, 0, 2))
    expect(outcomes).toMatchObject({ processed: 1, unfinished: 2 })
    expect(logs).toMatchObject([{ error: { code: 'INVALID_ENVELOPE' } }])
    expect(JSON.stringify(logs)).not.toContain('secret')
  })

  test("a standard queue's batch runs each key in offset order", async () => {
    const event = sqsEvent(records(4, 1), { fifo: false })
    event.Records.reverse()
    const ran = []
    await kit.eachRecord({}, ({ offset }) => ran.push(offset))(event)
    expect(ran).toEqual([0, 1, 2, 3])
  })
})

describe('beside other middleware', () => {
  const swallowers = {
    'returns a value': { onError: () => 'ok' },
    'sets a response': { onError: (request) => void Object.assign(request, { response: {} }) },
    'clears the error': {
      onError: (request) => void Object.assign(request, { error: null, response: null }),
    },
  }

  test.each(Object.entries(swallowers))(
    'an onError that %s commits nothing',
    async (_, swallow) => {
      for (const order of [
        [swallow, kit.deadline()],
        [kit.deadline(), swallow],
      ]) {
        const { error } = await testConsumer(middy(failSecond()).use(order)).invoke(three)
        expect(error.code).toBe('BATCH_UNFINISHED')
      }
    },
  )

  test('a swallowed error from a before hook commits nothing either', async () => {
    const handler = middy(failSecond())
      .use([swallowers['sets a response'], { before: () => fail(new Error('no secret')) }])
      .use(kit.deadline())
    await expect(handler(three, lambdaContext())).rejects.toThrow('no secret')
  })

  test('an after hook cannot replace the list of failures', async () => {
    const handler = middy(failSecond({ partialResponse: true }))
      .use(kit.deadline())
      .after(() => ({ statusCode: 200 }))
    expect((await testConsumer(handler).invoke(three)).response).toEqual(listed)
  })

  test("middy's own timeout reaches the error hooks, and commits nothing", async () => {
    const seen = []
    const handler = middy(kit.eachRecord({}, never)).use(kit.failFastRetry())
    handler.onError(({ error }) => seen.push(error.name))
    await expect(handler(three, lambdaContext({ timeoutMs: 50 }))).rejects.toMatchObject({
      name: 'TimeoutError',
    })
    expect(seen).toEqual(['TimeoutError'])
  })

  test.each(['ok', undefined])("middy's early response %s commits nothing", async (response) => {
    const handler = middy(kit.eachRecord({}, never), { timeoutEarlyResponse: () => response })
    handler.use(kit.failFastRetry())
    await expect(handler(three, lambdaContext({ timeoutMs: 50 }))).rejects.toMatchObject({
      code: 'RETURNED_EARLY',
    })
  })

  test("Powertools' Logger gets the context, and other hooks see the error", async () => {
    const logger = new Logger({ logLevel: 'INFO' })
    const lines = []
    logger.console = { info: (line) => lines.push(JSON.parse(line)) }
    const errors = []
    const handler = middy(kit.eachRecord({}, ({ offset }) => (offset ? fail() : logger.info('hi'))))
      .onError(({ error }) => void errors.push(error.code))
      .use([kit.deadline(), injectLambdaContext(logger, { resetKeys: true }), kit.metrics()])
    const { metrics } = await testConsumer(handler).invoke(three)
    expect(lines).toMatchObject([{ message: 'hi', function_name: 'test' }])
    expect(errors).toEqual(['BATCH_UNFINISHED'])
    expect(metrics).toMatchObject({ Processed: 1, Unfinished: 2 })
  })

  test('any order of .use gives the same outcomes', async () => {
    const all = [
      () => kit.deadline(),
      () => kit.failFastRetry({ baseDelayMs: 0 }),
      () => kit.idempotency(),
      () => kit.offload({ when: ({ offset }) => offset === 2 }),
      () => kit.deadLetter(),
      () => kit.metrics(),
    ]
    const orders = (rest) =>
      rest.length === 0
        ? [[]]
        : rest.flatMap((one) => orders(rest.filter((x) => x !== one)).map((tail) => [one, ...tail]))
    const seen = await Promise.all(
      orders(all).map(async (order) => {
        const consumer = testConsumer(middy(failSecond()).use(order.map((make) => make())))
        const { records, metrics } = await consumer.invoke(three)
        return `${records.map(({ outcome }) => outcome)} ${metrics.Retries}`
      }),
    )
    expect(seen).toEqual(Array(720).fill('processed,deadLettered,offloaded 2'))
  })

  test('invocations that overlap can share one frozen context', async () => {
    const context = Object.freeze(lambdaContext())
    const handler = middy(kit.eachRecord({}, (_, { attempt }) => attempt === 1 && fail()))
      .use(kit.failFastRetry({ baseDelayMs: 1 }))
      .before(async () => {})
    const responses = await Promise.all([handler(three, context), handler(three, context)])
    expect(responses).toEqual([undefined, undefined])
  })
})
