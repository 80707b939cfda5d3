import { roundedInteger } from '../failures.ts'
import { decodeChecked, type MessageClass, type MessageReader } from './message-reader.ts'

export function classReader(type: MessageClass): MessageReader {
  return {
    read(bytes, part) {
      const message = decodeChecked(type, bytes, part)
      if (holdsRoundedInteger(message, bytes)) throw roundedInteger()
      return message
    },
    // A class's own fromObject drops what it does not recognise, without a word.
    readJson: () => undefined,
  }
}

// Searching costs a pass over the bytes. A decoder that rounds does so from the first value on.
const MAX_SEARCHES = 100

/**
 * A class may decode 64-bit integers as numbers. A number beyond 2^53 is exact only if it was
 * written as a float or a double, and then its very bytes are in the message.
 */
function holdsRoundedInteger(message: unknown, bytes: Buffer): boolean {
  const seen = new Set<unknown>([message])
  let searches = 0
  for (const value of seen) {
    if (typeof value === 'number') {
      if (!isWrittenAsFloat(value, bytes)) return true
      if (++searches === MAX_SEARCHES) return false
    } else if (typeof value === 'object' && value !== null && !ArrayBuffer.isView(value)) {
      for (const child of value instanceof Map ? value.values() : Object.values(value)) {
        const isInexact = Number.isInteger(child) && !Number.isSafeInteger(child)
        if (isInexact || typeof child === 'object') seen.add(child)
      }
    }
  }
  return false
}

function isWrittenAsFloat(value: number, bytes: Buffer): boolean {
  const written = Buffer.alloc(8)
  written.writeDoubleLE(value)
  if (bytes.includes(written)) return true
  written.writeFloatLE(value)
  return Math.fround(value) === value && bytes.includes(written.subarray(0, 4))
}
