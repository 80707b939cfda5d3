import { randomBytes } from 'node:crypto'
import type { DynamoDBClient } from '@aws-sdk/client-dynamodb'
import { lazy } from '../aws/lazy.ts'
import { Table } from '../aws/table.ts'
import type { Task } from '../core/steps.ts'
import { type Middleware, step } from '../handler/middleware.ts'
import { digestBusinessKey } from '../idempotency/business-key.ts'
import { openLedger } from '../idempotency/ledger.ts'
import type { KafkaRecord } from '../records/record.ts'
import { checkOptions, is, requireSetting } from '../settings/check-options.ts'
import { ENV } from '../settings/environment.ts'

export interface IdempotencyOptions<Value = unknown, Key = Buffer | null> {
  /** A table whose partition key is `id`, a string. Default: `KAFKA_KIT_TABLE_NAME`. */
  tableName?: string
  /** Names the operation. A new scope runs everything again. Default: `KAFKA_KIT_SCOPE`. */
  scope?: string
  /** A business key, which also catches a record that was produced twice. */
  key?: (record: KafkaRecord<Value, Key>) => unknown
  /** How long finished work is remembered. Default: 14 days, as long as SQS keeps a message. */
  ttlSeconds?: number
  client?: DynamoDBClient
}

const DEFAULT_TTL_SECONDS = 14 * 24 * 3600

/** Remembers in DynamoDB which records finished, so that they do not run again. */
export function idempotency<Value = unknown, Key = Buffer | null>(
  options: IdempotencyOptions<Value, Key> = {},
): Middleware {
  checkOptions('idempotency', options, {
    tableName: is.text,
    scope: is.text,
    key: is.callback,
    ttlSeconds: is.integer(1),
    client: is.withMethod('send', 'a DynamoDBClient'),
  })
  const { ttlSeconds = DEFAULT_TTL_SECONDS } = options
  // Middy cannot carry the record's type from the handler to its middleware.
  const key = options.key as ((record: Task['record']) => unknown) | undefined
  const connect = lazy(async () =>
    (await import('../aws/dynamodb.ts')).dynamoDbPort(options.client),
  )
  let hasWarned = false

  return step('idempotency', async ({ runtime, budget }) => {
    const setting = (name: 'tableName' | 'scope') =>
      requireSetting(
        'idempotency',
        { name, value: options[name], variable: ENV[name] },
        runtime.env,
      )
    const tableName = setting('tableName')
    const scope = setting('scope')
    const table = new Table(runtime.table ?? (await budget.end.race(connect())), tableName, budget)
    const owner = randomBytes(12).toString('base64url')

    function businessKey(record: Task['record']): string | undefined {
      const digest = key && digestBusinessKey(scope, key(record))
      // A misspelt field would otherwise let every record that is produced twice run twice, unseen.
      if (key && !digest && record.rawValue && !hasWarned) {
        hasWarned = true
        const { topic, partition, offset } = record
        const message = 'Record has no business key'
        runtime.write(JSON.stringify({ level: 'WARN', message, topic, partition, offset }))
      }
      return digest
    }

    return {
      table,
      scope,
      owner,
      open(deliveries, circuit) {
        const currentOutage = () => circuit?.outage
        return openLedger(deliveries, {
          table,
          budget,
          scope,
          owner,
          ttlSeconds,
          businessKey,
          currentOutage,
        })
      },
    }
  })
}
