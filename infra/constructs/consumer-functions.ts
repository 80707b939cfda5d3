import { Duration } from 'aws-cdk-lib'
import { EventSourceMapping } from 'aws-cdk-lib/aws-lambda'
import type { IQueue } from 'aws-cdk-lib/aws-sqs'
import type { Construct } from 'constructs'
import { type FunctionSettings, type NodeFunction, nodeFunction } from '../lambda/node-function.ts'
import { allow } from '../lambda/permissions.ts'
import { allowLargeRecords } from '../storage/buckets.ts'
import { allowReceiving, allowSending } from '../storage/queues.ts'
import type { Storage } from '../storage/storage.ts'
import { allowIdempotency } from '../storage/table.ts'
import type { WorkerOptions } from './consumer-options.ts'

export const DEFAULT_WORKER_TIMEOUT = Duration.minutes(5)

/** The function that takes records from Kafka. */
export function createFunction(
  scope: Construct,
  settings: FunctionSettings,
  storage: Storage,
): NodeFunction {
  const created = withStorage(nodeFunction(scope, 'Function', settings), storage)
  if (storage.offloadQueue) allowSending(created.role, storage.offloadQueue)
  return created
}

/** The same handler with the same settings, fed by the offload queue. */
export function createWorker(
  scope: Construct,
  settings: FunctionSettings & { offload: WorkerOptions; queue: IQueue },
  storage: Storage,
): NodeFunction {
  const { offload, queue, ...shared } = settings
  const worker = nodeFunction(scope, 'Worker', {
    ...shared,
    description: 'Runs offloaded records and replayed dead letters',
    timeout: offload.timeout ?? DEFAULT_WORKER_TIMEOUT,
    memorySize: offload.memorySize ?? shared.memorySize,
    reservedConcurrentExecutions: undefined,
  })
  allowReceiving(worker.role, queue)
  allow(worker.role, ['sqs:ChangeMessageVisibility'], [queue.queueArn])
  allowLargeRecords(worker.role, storage.bucket, ['s3:GetObject'])
  new EventSourceMapping(scope, 'WorkerMapping', {
    target: worker.function,
    eventSourceArn: queue.queueArn,
    // In a FIFO batch, a failure would use up a receive of every message behind it.
    batchSize: queue.fifo ? 1 : 10,
    maxConcurrency: offload.maxConcurrency ?? 10,
    reportBatchItemFailures: true,
  })
  return withStorage(worker, storage)
}

function withStorage(created: NodeFunction, storage: Storage): NodeFunction {
  allowIdempotency(created.role, storage.table)
  allowSending(created.role, storage.deadLetterQueue)
  allowLargeRecords(created.role, storage.bucket, ['s3:PutObject'])
  return created
}
