import { type Duration, RemovalPolicy } from 'aws-cdk-lib'
import type { ITable } from 'aws-cdk-lib/aws-dynamodb'
import type { IKey } from 'aws-cdk-lib/aws-kms'
import { RetentionDays } from 'aws-cdk-lib/aws-logs'
import type { IBucket } from 'aws-cdk-lib/aws-s3'
import type { IQueue } from 'aws-cdk-lib/aws-sqs'
import { checkOptions, is, isObject, type Rule } from '../../shared/settings/check-options.ts'
import { type KafkaCluster, NETWORK } from '../cluster/kafka-cluster.ts'
import type { Network } from '../lambda/node-function.ts'
import { ALARM_RULES, type AlarmOptions } from '../monitoring/alarms.ts'
import { isA, refuse, TOPIC, TOPICS } from '../rules.ts'
import { MAX_VISIBILITY_SECONDS, type OffloadQueueOptions } from '../storage/offload-queue.ts'
import { checkTable } from '../storage/table.ts'
import { GROUP_ID } from './group-id.ts'

export interface WorkerOptions extends OffloadQueueOptions {
  /** Of the worker. Default: 5 minutes. */
  timeout?: Duration
  /** Of the worker, in MB. Default: that of the function. */
  memorySize?: number
  /** The most workers at once. Default: 10. */
  maxConcurrency?: number
}

/** What a `KafkaConsumer` and a `KafkaPoller` both take. */
export interface ConsumerOptions {
  cluster: KafkaCluster
  topic: string
  /** The handler's source file: absolute, or relative to the folder in which cdk runs. */
  entry: string
  /** The name of its export. Default: `handler`. */
  handler?: string
  /** Default: the stack's name, the construct's path and the topic, joined by dots. */
  groupId?: string
  /** A new scope forgets which records are finished. Default: the group id. */
  idempotencyScope?: string
  /** Default: one minute for a consumer, 55 seconds for a poller. */
  timeout?: Duration
  /** In MB. Default: 512. */
  memorySize?: number
  /** For the function and its worker. */
  environment?: Record<string, string>
  /** Where the function and its worker run. Default: the cluster's, if they connect to it. */
  network?: Network
  /** Topics of the same cluster that the handler writes to. The first is its default. */
  producesTo?: string[]
  /** For a handler with `deadLetter({ target: deadLetterTopic() })`. */
  deadLetterTopic?: string
  /** `false` leaves out the offload queue and the worker. */
  offload?: boolean | WorkerOptions
  /** An existing idempotency table, with the string partition key `id`. */
  table?: ITable
  /** An existing standard queue. */
  deadLetterQueue?: IQueue
  /** An existing bucket for records too large for SQS. */
  bucket?: IBucket
  /** For the table, queues and buckets that are created. Default: keys that AWS manages. */
  encryptionKey?: IKey
  /** Of the table, queues, buckets and log groups. Default: retain. */
  removalPolicy?: RemovalPolicy
  /** Default: one month. */
  logRetention?: RetentionDays
  /** Default: `KafkaLambdaKit`. */
  metricsNamespace?: string
  alarms?: boolean | AlarmOptions
  dashboard?: boolean
}

const MEMORY_SIZE = is.integer(128, 10_240)
const QUEUE = isA.resource('queueArn', 'an SQS queue')

export const CONSUMER_RULES: Record<keyof ConsumerOptions, Rule> = {
  cluster: is.required(
    isA.resource('authentication', 'from KafkaCluster.msk(), .mskServerless() or .selfManaged()'),
  ),
  topic: is.required(TOPIC),
  entry: is.required(is.text),
  handler: isA.textLike(/^[\w$]+$/, 'the name of an export, such as "handler"'),
  groupId: GROUP_ID,
  idempotencyScope: is.text,
  timeout: isA.duration(3, 900),
  memorySize: MEMORY_SIZE,
  environment: {
    expected: 'an object of strings',
    accepts: (value) =>
      isObject(value) && Object.values(value).every((text) => typeof text === 'string'),
  },
  network: NETWORK,
  producesTo: TOPICS,
  deadLetterTopic: TOPIC,
  offload: isA.either(is.boolean, is.object),
  table: isA.resource('tableArn', 'a DynamoDB table'),
  deadLetterQueue: QUEUE,
  bucket: isA.resource('bucketArn', 'an S3 bucket'),
  encryptionKey: isA.resource('keyArn', 'a KMS key'),
  removalPolicy: is.oneOf(
    RemovalPolicy.RETAIN,
    RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE,
    RemovalPolicy.DESTROY,
  ),
  logRetention: {
    expected: 'one of RetentionDays',
    accepts: (value) => typeof value === 'number' && value in RetentionDays,
  },
  metricsNamespace: isA.textLike(
    /^(?!AWS\/|:)[\w.#:/ -]{1,255}$/,
    'up to 255 letters, digits, spaces or any of . - _ / # : that do not start with "AWS/" or ":"',
  ),
  alarms: isA.either(is.boolean, is.object),
  dashboard: is.boolean,
}

/** The settings of a part that is on by default, or undefined when it is turned off. */
export function settingsOf<Settings extends object>(
  option: boolean | Settings = true,
): Partial<Settings> | undefined {
  if (option === false) return undefined
  return option === true ? {} : option
}

/** Checks what `CONSUMER_RULES` cannot: nested options, and resources that do not fit. */
export function checkConsumer(owner: string, options: ConsumerOptions): void {
  checkOptions<AlarmOptions>(`${owner}.alarms`, settingsOf(options.alarms) ?? {}, ALARM_RULES)
  checkOptions<WorkerOptions>(`${owner}.offload`, settingsOf(options.offload) ?? {}, {
    queue: QUEUE,
    fifo: is.boolean,
    visibilityTimeout: isA.duration(
      0,
      MAX_VISIBILITY_SECONDS,
      '. With more, a message that keeps failing would expire before it is redriven',
    ),
    timeout: isA.duration(3, 900),
    memorySize: MEMORY_SIZE,
    maxConcurrency: is.integer(2, 1000),
  })
  if (options.deadLetterTopic === options.topic) {
    refuse(
      owner,
      'CONFLICTING_OPTIONS',
      'With "deadLetterTopic" the same as "topic", a bad record would come back for ever. ' +
        'Use another topic.',
    )
  }
  if (options.table) checkTable(owner, options.table)
  if (options.deadLetterQueue?.fifo) {
    refuse(
      owner,
      'UNSUITABLE_RESOURCE',
      '"deadLetterQueue" is a FIFO queue, which cannot be browsed past the first message of a ' +
        'group. Pass a standard queue.',
    )
  }
}
