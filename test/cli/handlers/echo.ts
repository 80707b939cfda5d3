import middy from '@middy/core'
import { deadLetter, deadline, eachRecord, idempotency, json, metrics } from 'kafka-lambda-kit'

export const handler = middy(
  eachRecord({ value: json() }, async ({ topic, partition, offset, key, value }) => {
    const { GREETING: greeting } = process.env
    const seen = { topic, partition, offset, key: key?.toString(), value, greeting }
    console.log(`echo ${JSON.stringify(seen)}`)
  }),
)
  .use(deadline())
  .use(idempotency())
  .use(deadLetter())
  .use(metrics())
