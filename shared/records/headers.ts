export interface RecordHeader {
  readonly name: string
  readonly value: Buffer | null
}

/** A record's headers in their order. Kafka lets a name repeat, and repeats are kept. */
export type RecordHeaders = readonly RecordHeader[] & {
  /** The last header of this name as UTF-8 text; undefined if there is none or its value is null. */
  text(name: string): string | undefined
}

function text(this: readonly RecordHeader[], name: string): string | undefined {
  return this.findLast((header) => header.name === name)?.value?.toString()
}

const TEXT_METHOD = { value: text }

/** Turns the list into a record's headers, in place. */
export function toHeaders(list: RecordHeader[]): RecordHeaders {
  return Object.defineProperty(list, 'text', TEXT_METHOD) as RecordHeader[] & RecordHeaders
}

export const NO_HEADERS: RecordHeaders = Object.freeze(toHeaders([]))
