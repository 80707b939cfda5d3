import type { RawRecord } from '../../../shared/records/record.ts'

/** A partition as its mapping sees it: the records read so far, and which it must deliver. */
export class Partition {
  readonly #produce: () => RawRecord
  readonly #records: RawRecord[] = []
  readonly #due = new Set<RawRecord>()

  constructor(produce: () => RawRecord) {
    this.#produce = produce
  }

  /** Read and not acknowledged, in offset order. */
  get due(): RawRecord[] {
    return [...this.#due].sort((a, b) => a.offset - b.offset)
  }

  /** Reads on, and returns the new records. */
  read(count: number): RawRecord[] {
    const fresh = Array.from({ length: Math.max(0, count) }, this.#produce)
    this.#records.push(...fresh)
    for (const record of fresh) this.#due.add(record)
    return fresh
  }

  acknowledge(record: RawRecord): void {
    this.#due.delete(record)
  }

  /** Makes everything due from the lowest record that is, and `extra` records before that. */
  rewind(extra = 0): void {
    const [lowest] = this.due
    const from = lowest ? this.#records.lastIndexOf(lowest) : this.#records.length
    for (const record of this.#records.slice(Math.max(0, from - extra))) this.#due.add(record)
  }
}
