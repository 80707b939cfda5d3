import type { RawRecord } from '../../shared/records/record.ts'

/** Where the local mapping gets its records. It has one batch in hand at a time. */
export interface Feed {
  /** The event's `bootstrapServers`. */
  readonly bootstrapServers: string
  /**
   * The records after those already given, each partition's in offset order. Empty if there are
   * none yet, undefined once there will be no more. It ends soon after the signal aborts.
   */
  poll(maxRecords: number, signal: AbortSignal): Promise<readonly RawRecord[] | undefined>
  /** The function has acknowledged these records, which are all that the last poll gave. */
  commit(records: readonly RawRecord[]): Promise<void>
  close(): Promise<void>
}

/** A feed of records that are all known in advance. */
export function listFeed(records: readonly RawRecord[]): Feed {
  let next = 0
  return {
    bootstrapServers: '127.0.0.1:9092',
    async poll(maxRecords) {
      const batch = records.slice(next, next + maxRecords)
      next += batch.length
      return batch.length > 0 ? batch : undefined
    },
    async commit() {},
    async close() {},
  }
}
