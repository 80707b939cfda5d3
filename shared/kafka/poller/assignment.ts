import { backoffMs } from '../../core/retry-policy.ts'
import { formatPosition, type RawRecord } from '../../records/record.ts'
import type { Cluster } from '../client/cluster.ts'
import { Fault } from '../client/faults.ts'
import type { Offsets } from '../client/offsets.ts'
import { type Attempt, type Limits, persist } from '../client/persist.ts'
import { sizeOf } from '../wire/write-batch.ts'
import { addFetched, type Backlog, commitPoint, removeFinished, startBacklog } from './backlog.ts'
import { fetchPartitions } from './fetch.ts'

interface Partition {
  readonly id: number
  backlog: Backlog<RawRecord>
  isAtEnd: boolean
  /** Failures in a row, of its records or of fetching it, and until when it rests for them. */
  failures: number
  restsUntil: number
  /** Why it cannot be fetched, once that is more than a passing fault. */
  fetchError?: unknown
}

/** As much as Lambda's own mapping puts in one event, before base64. */
const BATCH_BYTES = 4 * 1024 * 1024
const REST = { baseDelayMs: 1000, maxDelayMs: 30_000 }

/** The partitions that a reader has, with what it has fetched of each and not finished. */
export class Assignment {
  readonly #cluster: Cluster
  readonly #topic: string
  readonly #warn: (message: string) => void
  readonly #partitions: Partition[]

  constructor(cluster: Cluster, topic: string, starts: Offsets, warn: (message: string) => void) {
    this.#cluster = cluster
    this.#topic = topic
    this.#warn = warn
    this.#partitions = Array.from(starts, ([id, offset]) => ({
      id,
      backlog: startBacklog(offset),
      isAtEnd: false,
      failures: 0,
      restsUntil: 0,
    }))
    // A run may get through only one batch, which must not always be of the same partitions.
    this.#rotate(Math.floor(Math.random() * starts.size))
  }

  /** Whether every partition was read to its end, or waits behind an unfinished record. */
  get isExhausted(): boolean {
    return this.#partitions.every(({ isAtEnd, backlog }) => isAtEnd || backlog.records.length > 0)
  }

  get commitPoints(): Offsets {
    return new Map(this.#partitions.map(({ id, backlog }) => [id, commitPoint(backlog)]))
  }

  /** Why some partition cannot be fetched. `nextBatch` does not throw it while others have work. */
  get fetchError(): unknown {
    return this.#partitions.find(({ fetchError }) => fetchError)?.fetchError
  }

  /** The next unfinished records, in equal shares from the partitions that are not resting. */
  async nextBatch(maxRecords: number, limits: Limits): Promise<RawRecord[]> {
    await persist(limits, (attempt) => this.#fetch(attempt))
    let sources = this.#partitions.filter(isReady)
    // Another one comes first each time, here and in the fetch, so that none starves.
    this.#rotate(1)
    const batch: RawRecord[] = []
    let size = 0
    for (let index = 0; sources.length > 0; index++) {
      sources = sources.filter(({ backlog }) => index < backlog.records.length)
      for (const { backlog } of sources) {
        if (batch.length >= maxRecords || size >= BATCH_BYTES) return batch
        const record = backlog.records[index] as RawRecord
        batch.push(record)
        size += sizeOf({ key: record.rawKey, value: record.rawValue, headers: record.headers })
      }
    }
    return batch
  }

  /** A partition that is left with an unfinished record of the batch rests before the next try. */
  settle(batch: readonly RawRecord[], isFinished: (record: RawRecord) => boolean): void {
    const byPartition = Map.groupBy(batch, ({ partition }) => partition)
    for (const partition of this.#partitions) {
      const given = byPartition.get(partition.id)
      if (!given) continue
      const finished = new Set(given.filter(isFinished))
      partition.backlog = removeFinished(partition.backlog, (record) => finished.has(record))
      if (finished.size < given.length) rest(partition)
      else partition.failures = 0
    }
  }

  #rotate(count: number): void {
    this.#partitions.push(...this.#partitions.splice(0, count))
  }

  /** Throws only if it leaves nothing to work on. */
  async #fetch(attempt: Attempt): Promise<void> {
    const hasWork = () => this.#partitions.some(isReady)
    const isBusy = hasWork()
    const empty = this.#partitions.filter(
      ({ backlog, restsUntil }) =>
        backlog.records.length === 0 && !(isBusy && restsUntil > Date.now()),
    )
    if (empty.length === 0) return
    const from = new Map(empty.map(({ id, backlog }) => [id, backlog.fetchedTo]))
    const backlogCount = this.#partitions.filter(({ isAtEnd }) => !isAtEnd).length
    const wanted = { topic: this.#topic, from, backlogCount }
    const results = await fetchPartitions(this.#cluster, wanted, attempt)
    const errors: unknown[] = []
    for (const partition of empty) {
      const result = results.get(partition.id)
      partition.isAtEnd = result?.kind === 'fetched' && result.isAtEnd
      if (result?.kind === 'fetched') {
        partition.backlog = addFetched(partition.backlog, result.fetched)
        Object.assign(partition, { failures: 0, restsUntil: 0, fetchError: undefined })
      } else if (result?.kind === 'outOfRange') {
        this.#restart(partition, result.earliest)
      } else {
        errors.push(result?.error)
        rest(partition)
        if (isLasting(result?.error, partition)) partition.fetchError = result?.error
      }
    }
    if (errors.length > 0 && !hasWork()) throw errors[0]
  }

  /** From the earliest record whatever the starting position is, since that loses the least. */
  #restart(partition: Partition, earliest: number): void {
    const { id, backlog } = partition
    const position = formatPosition({
      topic: this.#topic,
      partition: id,
      offset: backlog.fetchedTo,
    })
    const why =
      earliest > backlog.fetchedTo
        ? `Up to ${earliest - backlog.fetchedTo} records were deleted before they were read`
        : 'The topic was recreated or truncated'
    this.#warn(`${position} does not exist. ${why}. Reading goes on from offset ${earliest}.`)
    partition.backlog = startBacklog(earliest)
  }
}

const isReady = ({ backlog, restsUntil }: Partition) =>
  backlog.records.length > 0 && restsUntil <= Date.now()

const isLasting = (error: unknown, { failures }: Partition) =>
  !(error instanceof Fault && error.isTransient) || (failures > 1 && !error.isCut)

function rest(partition: Partition): void {
  partition.restsUntil = Date.now() + backoffMs(REST, ++partition.failures, Math.random())
}
