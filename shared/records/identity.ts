import { createHash, hash } from 'node:crypto'
import type { RawRecord } from './record.ts'

// Everything here ends up in stored items, group ids or downstream systems: it must not change.

export type Ordering = 'key' | 'partition' | 'none'

/** A 128-bit name for a list of values. */
export const digest = (...parts: (string | number)[]): string =>
  hash('sha256', JSON.stringify(parts), 'hex').slice(0, 32)

/** Tells apart the records that share a position, as they do when a topic is recreated. */
export function fingerprint({ timestamp, rawKey, rawValue }: RawRecord): string {
  const hasher = createHash('sha256')
  hasher.update(`${timestamp} ${rawKey?.length ?? -1} ${rawValue?.length ?? -1} `)
  if (rawKey) hasher.update(rawKey)
  if (rawValue) hasher.update(rawValue)
  return hasher.digest('hex')
}

/** The name of one record within a scope. */
export const positionKey = (scope: string, record: RawRecord): string =>
  digest('position', scope, record.topic, record.partition, record.offset, fingerprint(record))

/** Records of one lane run one at a time, in order. */
export function laneOf(record: RawRecord, ordering: Ordering): string {
  const partition = `${record.partition} ${record.topic}`
  if (ordering === 'none') return `${partition} @${record.offset}`
  if (ordering === 'partition' || record.rawKey === null) return partition
  return `${partition} =${record.rawKey.toString('latin1')}`
}

/** A lane's name in a form that SQS accepts as a message group id. */
export const groupOf = (lane: string): string => digest('lane', lane)
