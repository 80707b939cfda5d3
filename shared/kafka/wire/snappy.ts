// @ts-expect-error The package has no types.
import untyped from 'snappyjs'
import { Reader, Writer } from './bytes.ts'

const snappy: {
  compress(bytes: Buffer): Buffer
  uncompress(bytes: Buffer, maxLength: number): Buffer
} = untyped

// Java frames its blocks as the xerial library does; librdkafka writes one bare block.
const MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1')
const HEADER_BYTES = 16
const BLOCK_BYTES = 32 * 1024

export function compress(bytes: Buffer): Buffer {
  const writer = new Writer().raw(MAGIC).int(1, 4).int(1, 4)
  for (let at = 0; at < bytes.length; at += BLOCK_BYTES) {
    const block = snappy.compress(bytes.subarray(at, at + BLOCK_BYTES))
    writer.int(block.length, 4).raw(block)
  }
  return writer.toBuffer()
}

export function decompress(bytes: Buffer, { maxOutputLength }: { maxOutputLength: number }) {
  if (!MAGIC.equals(bytes.subarray(0, MAGIC.length))) {
    return snappy.uncompress(bytes, maxOutputLength)
  }
  const reader = new Reader(bytes.subarray(HEADER_BYTES))
  const output = new Writer()
  while (reader.left > 0) {
    output.raw(snappy.uncompress(reader.raw(reader.int(4)), maxOutputLength - output.length))
  }
  return output.toBuffer()
}
