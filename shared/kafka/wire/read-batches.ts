import { isKitError, KitError } from '../../errors/kit-error.ts'
import { NO_HEADERS, toHeaders } from '../../records/headers.ts'
import { formatPosition, type Position, type RawRecord } from '../../records/record.ts'
import { Reader } from './bytes.ts'
import { COMPRESSIONS, loadCompressor } from './compression.ts'
import { crc32c } from './crc32c.ts'
import { MAGIC } from './write-batch.ts'

// kafkajs's reader reorders headers, jumps to the end of a partition after a batch that compaction
// emptied, and lets records through when a fetch begins inside two aborted transactions.

export interface AbortedTransaction {
  readonly producerId: bigint
  readonly firstOffset: number
}

export interface Fetched {
  readonly records: RawRecord[]
  /** Where the next fetch begins. Every record of the application before it has been read. */
  readonly nextOffset: number
}

const ATTRIBUTES = { compression: 0x07, appendTime: 0x08, transactional: 0x10, control: 0x20 }
const LENGTH_BYTES = 12
const LIMIT = { maxOutputLength: 256 * 1024 * 1024 }
/** What is past this much, unpacked, is left for the next fetch. */
const ENOUGH_BYTES = 4 * 1024 * 1024

/** The committed records from a position on. A response may end in the middle of a batch. */
export async function readBatches(
  bytes: Buffer,
  from: Position,
  aborted: readonly AbortedTransaction[],
): Promise<Fetched> {
  const ahead = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset)
  const aborting = new Set<bigint>()
  const records: RawRecord[] = []
  const reader = new Reader(bytes)
  let nextOffset = from.offset
  let unpackedBytes = 0
  while (reader.left >= LENGTH_BYTES && unpackedBytes < ENOUGH_BYTES) {
    const baseOffset = reader.int64()
    const length = reader.int(4)
    if (length > reader.left) break
    try {
      const batch = readHeader(new Reader(reader.raw(length)), baseOffset)
      const { attributes, producerId, lastOffset } = batch
      while ((ahead.at(-1)?.firstOffset ?? Number.POSITIVE_INFINITY) <= lastOffset) {
        aborting.add((ahead.pop() as AbortedTransaction).producerId)
      }
      const isAborted = attributes & ATTRIBUTES.transactional && aborting.has(producerId)
      if (attributes & ATTRIBUTES.control) aborting.delete(producerId)
      else if (!isAborted && batch.count > 0) {
        const compression = COMPRESSIONS[attributes & ATTRIBUTES.compression]
        if (!compression) throw new RangeError('Its compression is unknown')
        const unpacked = (await loadCompressor(compression)).decompress(batch.packed, LIMIT)
        unpackedBytes += unpacked.length
        for (const record of readRecords(new Reader(unpacked), batch, from)) {
          if (record.offset >= from.offset) records.push(record)
        }
      }
      nextOffset = Math.max(nextOffset, lastOffset + 1)
    } catch (error) {
      // What came before it is good, and the next fetch will begin with the bad batch.
      if (nextOffset > from.offset) break
      throw isKitError(error) ? error : unreadable({ ...from, offset: baseOffset }, error)
    }
  }
  return { records, nextOffset }
}

function readHeader(batch: Reader, baseOffset: number) {
  batch.int(4)
  if (batch.int(1) !== MAGIC) throw new RangeError('Its format is older than Kafka 0.11')
  const checksum = batch.int(4)
  const checked = batch.raw(batch.left)
  if (crc32c(checked) !== checksum) throw new RangeError('Its checksum is wrong')
  const reader = new Reader(checked)
  const attributes = reader.int(2)
  const lastOffset = baseOffset + reader.int(4)
  const baseTimestamp = reader.int64()
  const maxTimestamp = reader.int64()
  const producerId = reader.bigint()
  reader.raw(6)
  const count = reader.int(4)
  const packed = reader.raw(reader.left)
  return {
    attributes,
    baseOffset,
    lastOffset,
    baseTimestamp,
    maxTimestamp,
    producerId,
    count,
    packed,
  }
}

function readRecords(all: Reader, batch: ReturnType<typeof readHeader>, from: Position) {
  const isAppendTime = batch.attributes & ATTRIBUTES.appendTime
  return all.array((): RawRecord => {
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
}

const unreadable = (position: Position, cause: unknown) =>
  new KitError(
    'KAFKA_BATCH_UNREADABLE',
    `The record batch at ${formatPosition(position)} cannot be read. ` +
      `${cause instanceof Error ? cause.message : 'It is damaged'}. Nothing is skipped for you: ` +
      "inspect it with kafka-dump-log.sh, and move the group's offset past it if it is lost.",
    { cause, handling: 'hold' },
  )
