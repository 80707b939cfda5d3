import { is, type Rule } from '../../settings/check-options.ts'
import type { Environment } from '../../settings/environment.ts'
import { KAFKA_ENV } from '../../settings/kafka-environment.ts'
import type { StartingPosition } from '../client/offsets.ts'
import {
  CONNECTION_RULES,
  type ConnectionOptions,
  isTopicName,
  missing,
  variable,
} from '../client/options.ts'

export interface PollerOptions extends ConnectionOptions {
  /** Default: `KAFKA_KIT_TOPIC`. */
  topic?: string
  /** Default: `KAFKA_KIT_GROUP_ID`. */
  groupId?: string
  /** For a partition with no committed offset. Default: `KAFKA_KIT_STARTING_POSITION`, or `earliest`. */
  startingPosition?: StartingPosition
  /** The most records in one call of the handler. Default: `KAFKA_KIT_BATCH_SIZE`, or 500. */
  batchSize?: number
  /** Time kept for the last commit and for leaving. Default: 15% of the timeout, 500 to 5,000 ms. */
  reserveMs?: number
  /** How long the group waits for a poller that died. Default: 10,000. */
  sessionTimeoutMs?: number
}

export const SESSION_TIMEOUT_MS = 10_000

const BATCH_SIZE = is.integer(1, 10_000)
const NAMED = is.oneOf('earliest', 'latest')
const isTime = (value: unknown) => value instanceof Date && value.getTime() >= 0

export const POLLER_RULES = {
  ...CONNECTION_RULES,
  topic: isTopicName,
  groupId: is.text,
  startingPosition: {
    expected: "'earliest', 'latest' or a Date",
    accepts: (value: unknown) => NAMED.accepts(value) || isTime(value),
  },
  batchSize: BATCH_SIZE,
  reserveMs: is.integer(100),
  sessionTimeoutMs: is.integer(3000, 900_000),
}

// Without a zone the time would depend on where the code runs.
const ISO_TIME = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/

export const POSITION_TEXT: Rule = {
  expected: 'earliest, latest or a time with its zone, such as 2026-01-31T08:00:00Z',
  accepts: (text) =>
    NAMED.accepts(text) || (ISO_TIME.test(`${text}`) && isTime(new Date(`${text}`))),
}

/** For text that `POSITION_TEXT` accepts. */
export const toStartingPosition = (text: string): StartingPosition =>
  text === 'earliest' || text === 'latest' ? text : new Date(text)

export function toPollSettings(options: PollerOptions, env: Environment) {
  const { topic, groupId, startingPosition, batchSize } = KAFKA_ENV
  const sizeText = { ...BATCH_SIZE, accepts: (text: unknown) => BATCH_SIZE.accepts(Number(text)) }
  return {
    topic: options.topic ?? variable(env, topic, isTopicName) ?? missing('poller', 'topic', topic),
    groupId: options.groupId ?? variable(env, groupId) ?? missing('poller', 'groupId', groupId),
    startingPosition:
      options.startingPosition ??
      toStartingPosition(variable(env, startingPosition, POSITION_TEXT) ?? 'earliest'),
    batchSize: options.batchSize ?? Number(variable(env, batchSize, sizeText) ?? 500),
    sessionTimeoutMs: options.sessionTimeoutMs ?? SESSION_TIMEOUT_MS,
  }
}
