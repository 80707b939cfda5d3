import { crc32 } from 'node:zlib'
import { toHeaders } from '../../shared/records/headers.ts'
import { partitionName, type RawRecord } from '../../shared/records/record.ts'
import { invalidInput } from './input-errors.ts'
import type { Draft } from './record-formats.ts'

export interface Topic {
  readonly name: string
  readonly partitions: number
}

/** Gives each record the partition, offset and timestamp that it lacks, as producing it would. */
export function placeRecords(drafts: readonly Draft[], into: Topic): RawRecord[] {
  const nextOffsets = new Map<string, number>()
  const firstTimestamp = Date.now() - drafts.length
  return drafts.map((draft, index) => {
    const { rawKey, rawValue, topic = into.name } = draft
    const partition = draft.partition ?? (rawKey ? crc32(rawKey) : index) % into.partitions
    const name = partitionName({ topic, partition })
    const next = nextOffsets.get(name) ?? 0
    const offset = draft.offset ?? next
    if (offset < next) {
      throw invalidInput(
        draft.place,
        `Offset ${offset} of ${name} follows offset ${next - 1}. ` +
          "Each partition's offsets must rise: sort the file and drop repeated lines.",
      )
    }
    nextOffsets.set(name, offset + 1)
    return {
      topic,
      partition,
      offset,
      timestamp: draft.timestamp ?? firstTimestamp + index,
      timestampType: draft.timestampType ?? 'CREATE_TIME',
      rawKey,
      rawValue,
      headers: toHeaders(draft.headers ?? []),
    }
  })
}
