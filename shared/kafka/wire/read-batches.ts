import { isKitError, KitError } from '../../errors/kit-error.ts'
import { NO_HEADERS, toHeaders } from '../../records/headers.ts'
import { formatPosition, type Position, type RawRecord } from '../../records/record.ts'
import { Reader } from './bytes.ts'
import { COMPRESSIONS, loadCompressor } from './compression.ts'
import type { FetchedPartition } from './requests.ts'
import { type RecordBatch, splitBatches } from './split-batches.ts'

// kafkajs's reader checks no checksum, reorders headers, and lets aborted records through when a
// fetch begins inside two transactions.

export interface Fetched {
  readonly records: RawRecord[]
  /** Where the next fetch begins. Every record of the application before it has been read. */
  readonly nextOffset: number
}

const ATTRIBUTES = { compression: 0x07, appendTime: 0x08, transactional: 0x10, control: 0x20 }
const LIMIT = { maxOutputLength: 256 * 1024 * 1024 }
/** What is past this much, unpacked, is left for the next fetch. */
const ENOUGH_BYTES = 4 * 1024 * 1024

/** The committed records from a position on. It throws only if it cannot move on at all. */
export async function readBatches(
  { bytes, aborted, stableOffset }: Pick<FetchedPartition, 'bytes' | 'aborted' | 'stableOffset'>,
  from: Position,
): Promise<Fetched> {
  let { batches, damage } = splitBatches(bytes, { offset: from.offset, stableOffset })
  const ahead = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset)
  const aborting = new Set<bigint>()
  const records: RawRecord[] = []
  let nextOffset = from.offset
  let unpackedBytes = 0
  try {
    for (const batch of batches) {
      const { attributes, producerId, lastOffset } = batch
      while ((ahead.at(-1)?.firstOffset ?? Number.POSITIVE_INFINITY) <= lastOffset) {
        aborting.add(ahead.pop()?.producerId ?? -1n)
      }
      const isAborted = attributes & ATTRIBUTES.transactional && aborting.has(producerId)
      if (attributes & ATTRIBUTES.control) aborting.delete(producerId)
      else if (!isAborted && !isEmptied(batch)) {
        const unpacked = await unpack(batch)
        unpackedBytes += unpacked.length
        for (const record of readRecords(new Reader(unpacked), batch, from)) {
          if (record.offset >= from.offset) records.push(record)
        }
      }
      nextOffset = lastOffset + 1
      if (unpackedBytes >= ENOUGH_BYTES) break
    }
  } catch (error) {
    damage = error
  }
  // What came before the damage is good, and the next fetch will begin with it.
  if (damage === undefined || nextOffset > from.offset) return { records, nextOffset }
  throw isKitError(damage) ? damage : unreadable(from, damage)
}

/** Compaction may leave a header alone. */
const isEmptied = ({ count, packed }: RecordBatch) => count === 0 && packed.length === 0

async function unpack({ attributes, packed }: RecordBatch): Promise<Buffer> {
  const compression = COMPRESSIONS[attributes & ATTRIBUTES.compression]
  if (!compression) throw new RangeError('Its compression is unknown')
  return (await loadCompressor(compression)).decompress(packed, LIMIT)
}

function readRecords(all: Reader, batch: RecordBatch, from: Position): RawRecord[] {
  const isAppendTime = batch.attributes & ATTRIBUTES.appendTime
  const records = all.array((): RawRecord => {
    const reader = new Reader(all.raw(all.varint()))
    reader.int(1)
    const createdAt = batch.baseTimestamp + reader.varint()
    const offset = batch.baseOffset + reader.varint()
    const rawKey = reader.varBytes()
    const rawValue = reader.varBytes()
    const header = () => ({ name: reader.varBytes()?.toString() ?? '', value: reader.varBytes() })
    const headers = reader.array(header, reader.varint())
    return {
      topic: from.topic,
      partition: from.partition,
      offset,
      timestamp: isAppendTime ? batch.maxTimestamp : createdAt,
      timestampType: isAppendTime ? 'LOG_APPEND_TIME' : 'CREATE_TIME',
      rawKey,
      rawValue,
      headers: headers.length > 0 ? toHeaders(headers) : NO_HEADERS,
    }
  }, batch.count)
  const isInPlace = ({ offset }: RawRecord, index: number) =>
    offset > (records[index - 1]?.offset ?? batch.baseOffset - 1) && offset <= batch.lastOffset
  if (all.left === 0 && records.every(isInPlace)) return records
  throw new RangeError('Its records do not match its header')
}

export const unreadable = (position: Position, cause: unknown): KitError =>
  new KitError(
    'KAFKA_BATCH_UNREADABLE',
    `The record batch at ${formatPosition(position)} cannot be read. ` +
      `${cause instanceof Error ? cause.message : 'It is damaged'}. Nothing is skipped for you: ` +
      "inspect it with kafka-dump-log.sh, and move the group's offset past it if it is lost.",
    { cause, handling: 'hold' },
  )
