import { appendFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import middy from '@middy/core'
import { deadline, eachRecord, idempotency } from 'kafka-lambda-kit'
import { poller } from 'kafka-lambda-kit/kafka'

const { JOURNAL, RECORD_MS = 1, KAFKA_KIT_TABLE_NAME } = process.env
let invocation

const each = middy(
  eachRecord({ concurrency: 50 }, async ({ partition, offset, key }, { signal }) => {
    await sleep(Number(RECORD_MS), undefined, { signal })
    const effect = { id: `${partition}@${offset}`, lane: `${partition}/${key}`, offset, invocation }
    appendFileSync(JOURNAL, `${JSON.stringify(effect)}\n`)
  }),
).use([deadline(), ...(KAFKA_KIT_TABLE_NAME ? [idempotency()] : [])])

const poll = poller(each, { sessionTimeoutMs: 6000 })

export function handler(event, context) {
  invocation = context.awsRequestId
  return poll(event, context)
}
