import { IdempotencyConfig, makeIdempotent } from '@aws-lambda-powertools/idempotency'
import { DynamoDBPersistenceLayer } from '@aws-lambda-powertools/idempotency/dynamodb'
import middy from '@middy/core'
import { Semaphore } from '../../shared/core/semaphore.ts'
import { deadline, eachRecord, failFastRetry, idempotency } from '../../shared/index.ts'

export const CONCURRENCY = 50

// Each contender turns `work`, the code for one order, into a Lambda handler.

const withoutStore = ({ work }) =>
  middy(eachRecord({ concurrency: CONCURRENCY }, ({ value }) => work(value)))
    .use(deadline())
    .use(failFastRetry())

const kit = ({ work, client, tableName, byBusinessKey }) => {
  const key = byBusinessKey ? ({ value }) => value.id : undefined
  return withoutStore({ work }).use(idempotency({ client, tableName, scope: 'bench', key }))
}

/** `schedule` decides which of the records run at once. */
const powertools =
  (schedule) =>
  ({ work, client, tableName, byBusinessKey }) => {
    const config = new IdempotencyConfig({})
    const persistenceStore = new DynamoDBPersistenceLayer({ tableName, awsSdkV3Client: client })
    const once = makeIdempotent((_key, order) => work(order), { persistenceStore, config })
    const run = ({ topic, partition, offset, value }) => {
      const order = JSON.parse(Buffer.from(value, 'base64').toString())
      return once(byBusinessKey ? order.id : `${topic}-${partition}@${offset}`, order)
    }
    return (event, context) => {
      config.registerLambdaContext(context)
      return schedule(Object.values(event.records).flat(), run)
    }
  }

async function inOrder(records, run) {
  for (const record of records) await run(record)
}

const allAtOnce = (records, run) => Promise.all(records.map(run))

/** Order by key under the same cap: what a careful Powertools user would write. */
function inLanes(records, run) {
  const slots = new Semaphore(CONCURRENCY)
  const lanes = Map.groupBy(records, ({ partition, key }) => `${partition} ${key}`)
  const runInSlot = async (record) => {
    await slots.acquire(record.offset)
    await run(record).finally(() => slots.release())
  }
  return allAtOnce([...lanes.values()], (lane) => inOrder(lane, runInSlot))
}

export const CONTENDERS = {
  kit: { name: 'kafka-lambda-kit', make: kit },
  inOrder: { name: 'Powertools, in order', make: powertools(inOrder) },
  allAtOnce: { name: 'Powertools, Promise.all', make: powertools(allAtOnce), isUnordered: true },
  inLanes: { name: 'Powertools, hand-written lanes', make: powertools(inLanes) },
  none: { name: 'No idempotency', make: withoutStore },
}
