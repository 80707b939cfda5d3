import { isKitError } from '../../shared/errors/kit-error.ts'
import type { RawRecord } from '../../shared/records/record.ts'
import { LIMITS } from '../../shared/settings/limits.ts'
import { isKafkaEvent } from '../../shared/sources/kafka-event.ts'
import { inputTooLarge, invalidInput } from './input-errors.ts'
import { parseJson } from './parse-json.ts'
import { placeRecords, type Topic } from './place-records.ts'
import { type InputFile, notUtf8 } from './read-file.ts'
import {
  type Format,
  formatOf,
  type Row,
  readKcat,
  readRecord,
  readValue,
} from './record-formats.ts'
import { type Entry, splitEntries } from './split-entries.ts'

export interface RecordOptions {
  readonly topic: Topic
  /** Default: what the records look like. */
  readonly format?: Format
  /** For `values`: the dotted path of the field that is the key. */
  readonly keyField?: string
}

export interface RecordFile {
  readonly records: RawRecord[]
  readonly format: Format
  /** How many are not UTF-8. kcat writes a binary key or value into its JSON byte for byte. */
  readonly binaryRecords: number
}

/** The records of JSON Lines, of `kcat -J` output, or of one JSON array. */
export function readRecords(file: InputFile, options: RecordOptions): RecordFile {
  const { keyField } = options
  const entries = splitEntries(file)
  const rows = spreadArray(entries.map((entry) => toRow(entry, file.name, options.format)))
  const [first] = rows
  if (!first) throw invalidInput(file.name, 'It holds no records.')
  if (rows.length > LIMITS.records) throw inputTooLarge(file.name, `${LIMITS.records} records`)
  const format = options.format ?? (keyField ? 'values' : detectFormat(first, rows))

  const binary = rows.filter(({ encoding }) => encoding === 'latin1')
  if (binary[0] && format !== 'kcat') throw notUtf8(binary[0].place)
  const read = { kcat: readKcat, records: readRecord, values: readValue }[format]
  const drafts = rows.map((row) => read(row, keyField))
  if (keyField && drafts.every(({ rawKey }) => rawKey === null)) {
    throw invalidInput(file.name, `No value has the field "${keyField}". Check --key-field.`)
  }
  return { records: placeRecords(drafts, options.topic), format, binaryRecords: binary.length }
}

function toRow({ text, line, isBinary }: Entry, file: string, format: Format | undefined): Row {
  const row = { place: `${file}:${line}`, text, encoding: isBinary ? 'latin1' : 'utf8' } as const
  try {
    return { ...row, json: parseJson(text, file, line) }
  } catch (error) {
    if (!isKitError(error) || error.code !== 'INVALID_INPUT') throw error
    // Asked for by name, values may be any text: that is how a file holds a poison record.
    if (format === 'values' && !/[\r\n]/.test(text)) return { ...row, json: undefined }
    if (!format) error.message += ' To send lines that are not JSON, pass --format values.'
    throw error
  }
}

function spreadArray(rows: Row[]): Row[] {
  const [only] = rows
  if (rows.length !== 1 || !only || !Array.isArray(only.json)) return rows
  const { place, encoding } = only
  return only.json.map((json, index) => ({ place: `${place}, item ${index + 1}`, json, encoding }))
}

function detectFormat(first: Row, rows: Row[]): Format {
  if (isKafkaEvent(first.json)) {
    throw invalidInput(first.place, 'This is a Lambda event, not a record. Pass it to invoke.')
  }
  const format = formatOf(first)
  const odd = rows.find((row) => formatOf(row) !== format)
  if (!odd) return format
  throw invalidInput(
    odd.place,
    `This looks like the format "${formatOf(odd)}", but the file starts as "${format}". ` +
      'Fix the record, or choose with --format.',
  )
}
