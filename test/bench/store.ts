import { fork } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { DynamoDB } from '@aws-sdk/client-dynamodb'

export const DELAY_MS = 5

const credentials = { accessKeyId: 'local', secretAccessKey: 'local' }
const connect = (endpoint) => new DynamoDB({ endpoint, region: 'us-east-1', credentials })

/** DynamoDB in another process. What goes through `newClient` is delayed and recorded. */
export async function startStore() {
  const child = fork(new URL('store-process.ts', import.meta.url), [String(DELAY_MS)])
  const [{ proxyPort, databasePort }] = await once(child, 'message')
  const [endpoint, directEndpoint] = [proxyPort, databasePort].map((p) => `http://127.0.0.1:${p}`)
  const direct = connect(directEndpoint)
  let tables = 0
  return {
    endpoint,
    directEndpoint,
    newClient: () => connect(endpoint),

    async newTable() {
      const TableName = `table-${tables++}`
      await direct.createTable({
        TableName,
        BillingMode: 'PAY_PER_REQUEST',
        KeySchema: [{ AttributeName: 'id', KeyType: 'HASH' }],
        AttributeDefinitions: [{ AttributeName: 'id', AttributeType: 'S' }],
      })
      const isReady = async () =>
        (await direct.describeTable({ TableName })).Table.TableStatus === 'ACTIVE'
      while (!(await isReady())) await sleep(5)
      return TableName
    },

    /** The requests since the last call, in the order in which they reached the database. */
    async takeRequests() {
      child.send('take')
      const [requests] = await once(child, 'message')
      return requests
    },

    stop: () => child.disconnect(),
  }
}
