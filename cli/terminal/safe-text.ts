import { isUtf8 } from 'node:buffer'

// Control characters, which start escape codes, and those that break or reverse a line.
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu

const spellOut = (character: string) =>
  `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`

/** Text that stays on one line and cannot steer a terminal, cut to a length if one is given. */
export function safeText(text: string, maxLength = Number.POSITIVE_INFINITY): string {
  const cut = text.length > maxLength ? `${text.slice(0, maxLength - 1).toWellFormed()}…` : text
  return cut.replace(UNSAFE, spellOut)
}

/** The same for text of several lines. */
export const safeLines = (text: string): string =>
  text.replace(UNSAFE, (character) =>
    '\n\t'.includes(character) ? character : spellOut(character),
  )

/** A key, value or header: as text if it is UTF-8, or else as base64. */
export function safeBytes(bytes: Buffer | null, maxLength?: number): string {
  if (bytes === null) return '(null)'
  return safeText(
    isUtf8(bytes) ? bytes.toString() : `base64:${bytes.toString('base64')}`,
    maxLength,
  )
}

/** JSON that parses to the same value. `JSON.stringify` alone lets the C1 controls through. */
export const safeJson = (value: unknown, indent?: number): string =>
  safeLines(JSON.stringify(value, undefined, indent) ?? 'null')
