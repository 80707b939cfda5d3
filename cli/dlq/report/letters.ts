import { isUtf8 } from 'node:buffer'
import { formatPosition } from '../../../shared/records/record.ts'
import { safeBytes, safeText } from '../../terminal/safe-text.ts'
import type { Part } from '../../terminal/table.ts'
import { styled, type Terminal } from '../../terminal/terminal.ts'
import type { Letter } from '../backlog/letter.ts'
import { groupByError } from './error-groups.ts'
import { errorText, isoTime, shortTime } from './words.ts'

/** Bytes for `--json`: always as base64, and as text too if they are UTF-8. */
export const bytesJson = (bytes: Buffer | null) =>
  bytes && { base64: bytes.toString('base64'), text: isUtf8(bytes) ? bytes.toString() : undefined }

export function letterJson(letter: Letter) {
  const { id, source, topic, partition, offset, key, keyBytes, reason, error } = letter
  const isTruncated = key !== null && key.length < keyBytes
  return {
    id,
    source,
    position: formatPosition(letter),
    topic,
    partition,
    offset,
    key: key && { ...bytesJson(Buffer.from(key)), isTruncated: isTruncated || undefined },
    reason,
    error,
    attempts: letter.attempts,
    failedAt: isoTime(letter.failedAt),
    scope: letter.scope,
  }
}

export const groupsJson = (letters: readonly Letter[]) =>
  groupByError(letters).map((group) => ({
    ...group,
    firstFailedAt: isoTime(group.firstFailedAt),
    lastFailedAt: isoTime(group.lastFailedAt),
  }))

/** A table of the first rows, which says how many more there are. */
export function printRows<Item>(
  terminal: Terminal,
  items: readonly Item[],
  { header, limit, more }: { header: string[]; limit: number; more: string },
  toRow: (item: Item) => Part[],
): void {
  if (items.length === 0 || limit === 0) return
  terminal.print()
  terminal.table(items.slice(0, limit).map(toRow), header)
  if (items.length > limit) terminal.print(styled('dim', `${items.length - limit} more: ${more}`))
}

export const ROWS = { limit: 20, more: '--json lists them all' }

export function printGroups(terminal: Terminal, letters: readonly Letter[]): void {
  const header = ['Count', 'Reason', 'First', 'Last', 'Error']
  printRows(terminal, groupByError(letters), { ...ROWS, header }, (group) => [
    group.count,
    safeText(group.reason, 40),
    shortTime(group.firstFailedAt),
    shortTime(group.lastFailedAt),
    safeText(errorText(group.error), 160),
  ])
}

export function printLetters(terminal: Terminal, letters: readonly Letter[], rows = ROWS): void {
  const header = ['Position', 'Key', 'Reason', 'Failed', 'Id']
  printRows(terminal, letters, { ...rows, header }, (letter) => [
    formatPosition(letter),
    safeBytes(letter.key && Buffer.from(letter.key), 40),
    safeText(letter.reason, 40),
    shortTime(letter.failedAt),
    letter.id,
  ])
}
