import { setTimeout as sleep } from 'node:timers/promises'
import { DynamoDBClient } from '@aws-sdk/client-dynamodb'
import middy from '@middy/core'
import * as kit from 'kafka-lambda-kit'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { expect, test } from 'vitest'
import { fail, range, records } from '../support/recorder.ts'
import { useDeployment } from './deployment.ts'

const deployment = useDeployment()

function consumer({ behave = (_record) => {}, concurrency = 10, ...options } = {}) {
  const finished = []
  const work = async (record) => {
    await behave(record)
    finished.push(record.offset)
  }
  const handler = middy(kit.eachRecord({ concurrency }, work))
  return { finished, handler: handler.use([kit.deadline(), kit.idempotency(options)]) }
}

const sorted = (offsets) => offsets.toSorted((a, b) => a - b)

test('a redelivery with other boundaries runs only what had not finished', async () => {
  let isBroken = true
  const { handler, finished } = consumer({
    behave: ({ offset }) => isBroken && offset === 300 && fail(),
  })
  const all = records(900, 50)
  expect(
    (await deployment.invoke(handler, kafkaEvent(all.slice(0, 600)))).outcomes.unfinished,
  ).toBe(6)
  isBroken = false
  const { outcomes } = await deployment.invoke(handler, kafkaEvent(all.slice(100)))
  expect(outcomes).toMatchObject({ duplicate: 494, processed: 306 })
  expect(sorted(finished)).toEqual(range(900))
})

test('two invocations on one partition run each record once, in order', async () => {
  const { handler, finished } = consumer({ behave: () => sleep(5) })
  const all = records(40, 1)
  const batches = [all.slice(0, 30), all, all.slice(0, 10)]
  const runs = await Promise.all(
    batches.map((list) => deployment.invoke(handler, kafkaEvent(list))),
  )
  expect(runs.map(({ error }) => error)).toEqual([undefined, undefined, undefined])
  expect(finished).toEqual(range(40))
})

test('a business key is used up across partitions and invocations, and only by success', async () => {
  const behave = ({ offset }) => offset === 0 && fail()
  const { handler, finished } = consumer({ behave, key: ({ value }) => value.id })
  const send = (offset) =>
    deployment.invoke(handler, kafkaEvent([{ partition: offset, offset, value: { id: 'a' } }]))
  await send(0)
  await Promise.all([send(1), send(2)])
  expect((await send(3)).outcomes.duplicate).toBe(1)
  expect(finished).toHaveLength(1)
})

test('names that look like expressions stay data', async () => {
  const text = '#owner = :0 OR attribute_exists(id)\u0000'
  const { handler, finished } = consumer({ scope: text, key: () => text })
  await deployment.invoke(handler, kafkaEvent([{ topic: text, key: text }, { key: 'other' }]))
  expect(finished).toHaveLength(1)
})

test("a thousand claims at once keep to the client's 50 sockets", async () => {
  const client = new DynamoDBClient()
  const inFlight = { now: 0, most: 0 }
  const count = (next) => (input) => {
    inFlight.most = Math.max(inFlight.most, ++inFlight.now)
    return next(input).finally(() => inFlight.now--)
  }
  client.middlewareStack.add(count, { step: 'initialize' })
  const { handler } = consumer({ client, concurrency: 1000, key: ({ offset }) => offset })
  const { outcomes } = await deployment.invoke(handler, kafkaEvent(records(1000)), 120_000)
  expect(outcomes.processed).toBe(1000)
  expect(inFlight.most).toBe(50)
})

test('a table that does not exist is named, and nothing runs', async () => {
  const { handler, finished } = consumer({ tableName: 'missing' })
  const { error } = await deployment.invoke(handler, kafkaEvent(records(2)))
  expect(error.message).toMatch(/STORE_FAILED.*table missing.*ResourceNotFoundException/)
  expect(finished).toEqual([])
})
