import { Reader } from './bytes.ts'
import { crc32c } from './crc32c.ts'
import { MAGIC } from './write-batch.ts'

export type RecordBatch = ReturnType<typeof readHeader>

const LENGTH_BYTES = 12

/**
 * The sound batches at the start of a fetch from `offset`, and what is wrong with the next one, if
 * anything. A response may end in the middle of a batch.
 *
 * A batch's checksum leaves out its base offset and its length, and a wrong offset would skip
 * records. So each batch must also lie after the one before it and before the partition's end.
 */
export function splitBatches(
  bytes: Buffer,
  { offset, stableOffset }: { offset: number; stableOffset: number },
): { batches: RecordBatch[]; damage?: unknown } {
  const batches: RecordBatch[] = []
  const reader = new Reader(bytes)
  try {
    while (reader.left >= LENGTH_BYTES) {
      const baseOffset = reader.int64()
      const length = reader.int(4)
      if (length > reader.left) break
      const batch = readHeader(new Reader(reader.raw(length)), baseOffset)
      const previous = batches.at(-1)
      if (previous ? baseOffset <= previous.lastOffset : batch.lastOffset < offset) {
        // Either of the two may be the wrong one.
        batches.pop()
        throw new RangeError('Its offsets are out of order')
      }
      if (baseOffset < 0 || batch.lastOffset >= stableOffset) {
        // A broker notes the end before it reads, so a batch after that end is just new.
        if ((previous ? previous.lastOffset + 1 : offset) >= stableOffset) break
        throw new RangeError('Its offsets are outside the partition')
      }
      batches.push(batch)
    }
    return { batches }
  } catch (damage) {
    return { batches, damage }
  }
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
