import { kafkaEvent } from '../../shared/testing/events.ts'
import { SETTINGS_FILE } from '../run/settings.ts'

/** Contents by path, relative to the project's folder. */
export type Files = Record<string, string>

export const jsonFile = (value: unknown): string => `${JSON.stringify(value, undefined, 2)}\n`

// `.mts` is an ES module whatever the project's package.json says.
export const handlerPath = (name: string): string => `functions/${name}/handler.mts`
export const eventPath = (name: string): string => `functions/${name}/events/event.json`

const HANDLER = `import middy from '@middy/core'
import {
  circuitBreaker,
  deadLetter,
  deadline,
  eachRecord,
  failFastRetry,
  idempotency,
  json,
  metrics,
} from 'kafka-lambda-kit'
import { z } from 'zod'

const Payment = z.object({ id: z.string(), amountCents: z.number().int().positive() })

export const handler = middy(
  eachRecord({ value: json(Payment) }, async ({ value: payment }, { signal }) => {
    // Your work for one record goes here. Pass \`signal\` to whatever you await.
    signal.throwIfAborted()
    console.log(\`Handled \${payment.id}\`)
  }),
)
  .use(deadline())
  .use(failFastRetry())
  .use(circuitBreaker())
  .use(idempotency())
  .use(deadLetter())
  .use(metrics())
`

const TEST = `import { kafkaEvent, testConsumer } from 'kafka-lambda-kit/testing'
import { expect, test } from 'vitest'
import { handler } from './handler.mjs'

const event = kafkaEvent([
  { key: 'customer-1', value: { id: 'p-1', amountCents: 1200 } },
  { key: 'customer-1', value: 'not JSON' },
  { key: 'customer-2', value: { id: 'p-2', amountCents: 450 } },
])

test('a poison record is dead-lettered and the rest are processed', async () => {
  const consumer = testConsumer(handler)
  const { outcomes } = await consumer.invoke(event)
  expect(outcomes).toMatchObject({ processed: 2, deadLettered: 1, unfinished: 0 })
  expect(consumer.deadLetters.map(({ record }) => record.offset)).toEqual([1])
})

test('a batch that is delivered again repeats nothing', async () => {
  const consumer = testConsumer(handler)
  await consumer.invoke(event)
  const { outcomes } = await consumer.invoke(event)
  expect(outcomes).toMatchObject({ processed: 0, duplicate: 3 })
})
`

const RECORDS = [
  { key: 'customer-1', value: { id: 'p-1', amountCents: 1200 } },
  { key: 'customer-2', value: { id: 'p-2', amountCents: 450 } },
  { key: 'customer-1', value: { id: 'p-3', amountCents: -700 } },
  { key: 'customer-1', value: { id: 'p-4', amountCents: 3900 } },
]

/** A consumer with its test, and what `invoke` and `start` need to run it. */
export function functionFiles(name: string): Files {
  const folder = `functions/${name}`
  return {
    [handlerPath(name)]: HANDLER,
    [`${folder}/handler.test.mts`]: TEST,
    [`${folder}/${SETTINGS_FILE}`]: jsonFile({ version: 1, records: 'events/records.jsonl' }),
    [`${folder}/events/records.jsonl`]: RECORDS.map((line) => `${JSON.stringify(line)}\n`).join(''),
    [eventPath(name)]: jsonFile(kafkaEvent(RECORDS.map((record) => ({ ...record, topic: name })))),
  }
}
