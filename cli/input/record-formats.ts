import type { RecordHeader } from '../../shared/records/headers.ts'
import { is, isObject } from '../../shared/settings/check-options.ts'
import { TOPIC_NAME } from '../../shared/settings/limits.ts'
import { invalidInput } from './input-errors.ts'

export const FORMATS = ['records', 'kcat', 'values'] as const
export type Format = (typeof FORMATS)[number]

/** One parsed entry of a file. */
export interface Row {
  readonly place: string
  readonly json: unknown
  /** What turns its strings back into the bytes that the file holds. */
  readonly encoding: 'utf8' | 'latin1'
  /** As the file spells it, unless it is an element of an array. */
  readonly text?: string
}

/** A record as a file gives it. The topic supplies what is missing. */
export interface Draft {
  readonly place: string
  readonly rawKey: Buffer | null
  readonly rawValue: Buffer | null
  readonly headers?: RecordHeader[]
  readonly topic?: string
  readonly partition?: number
  readonly offset?: number
  readonly timestamp?: number
  readonly timestampType?: string
}

const RECORD_FIELDS = ['key', 'value', 'headers', 'topic', 'partition', 'offset', 'timestamp']

export function formatOf({ json }: Row): Format {
  if (!isObject(json)) return 'values'
  if ('payload' in json && 'topic' in json && 'offset' in json) return 'kcat'
  const hasOnlyOurs = Object.keys(json).every((name) => RECORD_FIELDS.includes(name))
  return 'value' in json && ('key' in json || hasOnlyOurs) ? 'records' : 'values'
}

export function readValue(row: Row, keyField: string | undefined): Draft {
  const { place, json, text = JSON.stringify(json), encoding } = row
  const key = keyField
    ?.split('.')
    .reduce((part, name) => (isObject(part) && Object.hasOwn(part, name) ? part[name] : null), json)
  return { place, rawKey: toBytes(key, row), rawValue: Buffer.from(text, encoding) }
}

export function readRecord(row: Row): Draft {
  const fields = fieldsOf(row, 'value')
  const unknown = Object.keys(fields).find((name) => !RECORD_FIELDS.includes(name))
  if (unknown === undefined) return toDraft(fields, row)
  throw invalidInput(
    row.place,
    `A record has no field "${unknown.slice(0, 40)}", only ${RECORD_FIELDS.join(', ')}. ` +
      'If each line is a value, pass --format values.',
  )
}

export function readKcat(row: Row): Draft {
  const fields = fieldsOf(row, 'payload')
  // kcat then prints null, which would pass for a tombstone.
  if ('payload_error' in fields || 'key_error' in fields) {
    throw invalidInput(row.place, 'kcat could not decode this record. Dump it again without -s.')
  }
  const draft = toDraft({ ...fields, value: fields.payload }, row, 'ts')
  return fields.tstype === 'logappend' ? { ...draft, timestampType: 'LOG_APPEND_TIME' } : draft
}

function fieldsOf({ json, place }: Row, required: string): Record<string, unknown> {
  if (isObject(json) && required in json) return json
  throw invalidInput(place, `Each record must be an object with a "${required}". Check --format.`)
}

function toDraft(fields: Record<string, unknown>, row: Row, timeField = 'timestamp'): Draft {
  const { place } = row
  const refuse = (name: string, expected: string): never => {
    throw invalidInput(place, `"${name}" must be ${expected}.`)
  }
  const integer = (name: string, min: number, expected = is.integer(min).expected) => {
    const value = fields[name] ?? undefined
    const number = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value
    if (number === undefined) return undefined
    return is.integer(min).accepts(number) ? Number(number) : refuse(name, expected)
  }
  const topic = fields.topic ?? undefined
  const isTopic = typeof topic === 'string' && TOPIC_NAME.test(topic)
  return {
    place,
    rawKey: toBytes(fields.key, row),
    rawValue: toBytes(fields.value, row),
    headers: readHeaders(fields.headers ?? [], row) ?? refuse('headers', HEADERS_EXPECTED),
    topic: isTopic || topic === undefined ? topic : refuse('topic', 'the name of a topic'),
    partition: integer('partition', 0),
    offset: integer('offset', 0),
    timestamp:
      zonedTime(fields[timeField]) ??
      integer(timeField, -1, 'epoch milliseconds, or an ISO 8601 time with its zone'),
  }
}

function zonedTime(value: unknown): number | undefined {
  const isZoned =
    typeof value === 'string' && /^\d{4}-\d\d-\d\d[T ].*(Z|[+-]\d\d:?\d\d)$/.test(value)
  return (isZoned && Date.parse(value)) || undefined
}

const HEADERS_EXPECTED = 'an object, or a list of names and values in turn'

function readHeaders(headers: unknown, row: Row): RecordHeader[] | undefined {
  const header = (name: string, value: unknown) => ({
    name: Buffer.from(name, row.encoding).toString(),
    value: toBytes(value, row),
  })
  if (isObject(headers)) {
    return Object.entries(headers).flatMap(([name, values]) =>
      [values].flat().map((value) => header(name, value)),
    )
  }
  if (!Array.isArray(headers) || headers.length % 2 !== 0) return undefined
  const names: unknown[] = headers.filter((_, index) => index % 2 === 0)
  if (!names.every((name) => typeof name === 'string')) return undefined
  return names.map((name, index) => header(name, headers[2 * index + 1]))
}

/** A string is taken as it is, null is none, and anything else is written as JSON. */
function toBytes(value: unknown, { encoding }: Row): Buffer | null {
  if (value === undefined || value === null) return null
  return Buffer.from(typeof value === 'string' ? value : JSON.stringify(value), encoding)
}
