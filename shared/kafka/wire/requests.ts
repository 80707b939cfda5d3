import type { RecordRequest } from '../client/apis.ts'
import { Reader, Writer } from './bytes.ts'

// These versions are the first that allow zstd. Each request is about one topic, and each
// partition keeps its own error code.

const ALL_REPLICAS = -1
const READ_COMMITTED = 1
const SHARE_BYTES = { min: 64 * 1024, max: 1024 * 1024 }
const RESPONSE_BYTES = 4 * 1024 * 1024

export interface Produced {
  readonly partition: number
  readonly errorCode: number
  readonly baseOffset: number
}

export function produceRequest(
  topic: string,
  batches: readonly { partition: number; bytes: Buffer }[],
  timeoutMs: number,
): RecordRequest<{ partitions: Produced[] }> {
  const noTransaction = -1
  const writer = new Writer().int(noTransaction, 2).int(ALL_REPLICAS, 2)
  writer.int(Math.round(timeoutMs), 4).int(1, 4).string(topic).int(batches.length, 4)
  for (const { partition, bytes } of batches)
    writer.int(partition, 4).int(bytes.length, 4).raw(bytes)

  function read(payload: Buffer) {
    const reader = new Reader(payload)
    const partitions = readPartitions(reader, () => {
      const result = {
        partition: reader.int(4),
        errorCode: reader.int(2),
        baseOffset: reader.int64(),
      }
      reader.raw(16)
      return result
    })
    return { partitions, clientSideThrottleTime: reader.int(4) }
  }
  return { name: 'Produce', version: 7, body: writer.toBuffer(), read }
}

export interface FetchedPartition {
  readonly partition: number
  readonly errorCode: number
  /** The end of what may be read: no transaction before it is still open. */
  readonly stableOffset: number
  readonly aborted: readonly { producerId: bigint; firstOffset: number }[]
  readonly bytes: Buffer
}

/**
 * The broker answers at once, and always with the whole of the first batch that it finds. Each of
 * the partitions that have a backlog gets an equal share, so that none crowds out the others.
 */
export function fetchRequest(
  topic: string,
  positions: readonly { partition: number; offset: number }[],
  backlogCount: number,
): RecordRequest<{ errorCode: number; partitions: FetchedPartition[] }> {
  const { min, max } = SHARE_BYTES
  const shareBytes = Math.min(Math.max(Math.floor(RESPONSE_BYTES / backlogCount), min), max)
  const [none, noWait, noSession] = [-1, 0, 0]
  const writer = new Writer().int(none, 4).int(noWait, 4).int(1, 4).int(RESPONSE_BYTES, 4)
  writer.int(READ_COMMITTED, 1).int(noSession, 4).int(none, 4)
  writer.int(1, 4).string(topic).int(positions.length, 4)
  for (const { partition, offset } of positions) {
    writer.int(partition, 4).int(none, 4).int64(offset).int64(none).int(shareBytes, 4)
  }
  const forgottenTopics = 0
  writer.int(forgottenTopics, 4)

  function read(payload: Buffer) {
    const reader = new Reader(payload)
    const clientSideThrottleTime = reader.int(4)
    const errorCode = reader.int(2)
    reader.int(4)
    const partitions = readPartitions(reader, () => {
      const [partition, errorCode] = [reader.int(4), reader.int(2)]
      const [, stableOffset] = [reader.int64(), reader.int64(), reader.int64()]
      const aborted = reader.array(() => ({
        producerId: reader.bigint(),
        firstOffset: reader.int64(),
      }))
      const bytes = reader.raw(Math.max(0, reader.int(4)))
      return { partition, errorCode, stableOffset, aborted, bytes }
    })
    return { errorCode, partitions, clientSideThrottleTime }
  }
  return { name: 'Fetch', version: 10, body: writer.toBuffer(), read }
}

function readPartitions<Partition>(reader: Reader, read: () => Partition): Partition[] {
  const readTopic = () => {
    reader.string()
    return reader.array(read)
  }
  return reader.array(readTopic).flat()
}
