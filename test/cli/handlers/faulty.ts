import { SQSClient } from '@aws-sdk/client-sqs'
import middy from '@middy/core'
import { deadLetter, eachRecord, idempotency, offload, PermanentError } from 'kafka-lambda-kit'

// Each export is a consumer with one fault, which a value of the kind "bad" brings out.

const isBad = ({ value }) => value.kind === 'bad'
const consumer = (onBad = () => {}) =>
  middy(eachRecord({}, async (record) => (isBad(record) ? onBad() : undefined)))
const refuse = () => {
  throw new PermanentError('Refused.')
}

const sound = consumer().use(idempotency())

export function dropsRecord(event, context) {
  const keeps = ({ value }) => !atob(value).includes('bad')
  const lists = Object.entries(event.records).map(([name, list]) => [name, list.filter(keeps)])
  return sound({ ...event, records: Object.fromEntries(lists) }, context)
}

export const stalls = consumer(refuse).use(idempotency())

export const swallowsError = (event, context) => stalls(event, context).catch(() => {})

/** Reports every message as sent, and sends none. */
const client = Object.assign(new SQSClient(), {
  send: async ({ input }) => ({
    Successful: input.Entries.map(({ Id }) => ({ Id, MessageId: Id })),
    Failed: [],
  }),
})

export const losesDeadLetter = consumer(refuse).use(idempotency()).use(deadLetter({ client }))

export const losesOffload = consumer()
  .use(idempotency())
  .use(offload({ when: isBad, client }))

export const keepsNoLedger = consumer()

export const freezes = consumer(() => {
  console.log('frozen')
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)
})

export const exits = consumer(() => process.exit(7))

let hasFailed = false

export const failsOnce = consumer(() => {
  if (hasFailed) return
  hasFailed = true
  throw new Error('Not yet.')
}).use(idempotency())

/** The worker succeeds where the consumer gave up, as after a fix. */
let isWorker = false
const mendable = consumer(() => isWorker || refuse())
  .use(idempotency())
  .use(deadLetter())

export function mendsInWorker(event, context) {
  isWorker = 'Records' in event
  return mendable(event, context)
}

export const killsWorker = consumer(() => process.exit(7))
  .use(idempotency())
  .use(offload({ when: isBad }))
