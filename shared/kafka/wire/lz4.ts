// @ts-expect-error The package has no types.
import untyped from 'lz4js'
import { Reader, Writer } from './bytes.ts'

// Only lz4js's blocks are used. Its frames declare linked blocks, which a broker refuses, and it
// misreads those that have block checksums.
const lz4: {
  compressBlock(from: Buffer, to: Buffer, start: 0, length: number, table: Uint32Array): number
  decompressBlock(from: Buffer, to: Buffer, start: 0, length: number, at: number): number
} = untyped

/** The magic number; version 1 with independent blocks; blocks of up to 64 KiB; their checksum. */
const HEADER = Buffer.from([0x04, 0x22, 0x4d, 0x18, 0x60, 0x40, 0x82])
// lz4js may begin a match nearer to a block's end than a decoder allows in a buffer that is full.
const BLOCK_BYTES = 63 * 1024
const STORED = 2 ** 31
const FLAGS = { blockChecksums: 0x10, contentSize: 0x08, contentChecksum: 0x04 }

export function compress(bytes: Buffer): Buffer {
  const writer = new Writer().raw(HEADER)
  const scratch = Buffer.allocUnsafe(2 * BLOCK_BYTES)
  const table = new Uint32Array(2 ** 16)
  const size = Buffer.alloc(4)
  for (let at = 0; at < bytes.length; at += BLOCK_BYTES) {
    const block = bytes.subarray(at, at + BLOCK_BYTES)
    const length = lz4.compressBlock(block, scratch, 0, block.length, table.fill(0))
    const isSmaller = length > 0 && length < block.length
    size.writeUInt32LE(isSmaller ? length : STORED + block.length)
    writer.raw(size).raw(isSmaller ? scratch.subarray(0, length) : block)
  }
  return writer.int(0, 4).toBuffer()
}

export function decompress(bytes: Buffer, { maxOutputLength }: { maxOutputLength: number }) {
  const reader = new Reader(bytes)
  const output = new Writer()
  while (reader.left > 0) {
    if (!reader.raw(4).equals(HEADER.subarray(0, 4))) throw new RangeError('Not an LZ4 frame')
    const flags = reader.int(1)
    const scratch = Buffer.allocUnsafe(2 ** (8 + 2 * ((reader.int(1) >> 4) & 7)))
    reader.raw(flags & FLAGS.contentSize ? 9 : 1)
    for (let size = reader.raw(4).readUInt32LE(); size > 0; size = reader.raw(4).readUInt32LE()) {
      const block = reader.raw(size % STORED)
      const length = size < STORED && lz4.decompressBlock(block, scratch, 0, block.length, 0)
      output.raw(length === false ? block : new Reader(scratch).raw(length))
      if (output.length > maxOutputLength) throw new RangeError('The output is too large')
      if (flags & FLAGS.blockChecksums) reader.raw(4)
    }
    if (flags & FLAGS.contentChecksum) reader.raw(4)
  }
  return output.toBuffer()
}
