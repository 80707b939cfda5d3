import { createCipheriv, createDecipheriv, randomBytes, randomUUID } from 'node:crypto'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { lazy } from '../../../shared/aws/lazy.ts'
import { KitError } from '../../../shared/errors/kit-error.ts'

const CIPHER = 'aes-256-ctr'

export interface Slot {
  readonly start: number
  readonly length: number
}

/**
 * Payloads on disk, so that memory does not limit a backlog. The file has no name and its key is
 * never stored, so nothing readable stays behind, even after a kill.
 */
export class Spool {
  readonly #key = randomBytes(32)
  #size = 0
  #opened: FileHandle | undefined
  readonly #file = lazy(async () => {
    const path = join(tmpdir(), `kafka-lambda-kit-${randomUUID()}`)
    this.#opened = await open(path, 'wx+', 0o600)
    await unlink(path)
    return this.#opened
  })

  async write(text: string): Promise<Slot> {
    const start = this.#size
    const bytes = createCipheriv(CIPHER, this.#key, counterFor(start)).update(text, 'utf8')
    this.#size += bytes.length
    try {
      const file = await this.#file()
      for (let done = 0; done < bytes.length; ) {
        done += (await file.write(bytes, done, bytes.length - done, start + done)).bytesWritten
      }
    } catch (cause) {
      throw failure(cause)
    }
    return { start, length: bytes.length }
  }

  async read({ start, length }: Slot): Promise<string> {
    const { buffer, bytesRead } = await (await this.#file()).read(Buffer.alloc(length), {
      position: start,
    })
    if (bytesRead < length) throw failure(new Error('The file is shorter than what was written'))
    return createDecipheriv(CIPHER, this.#key, counterFor(start)).update(buffer).toString()
  }

  async close(): Promise<void> {
    await this.#opened?.close()
  }
}

function counterFor(start: number): Buffer {
  const counter = Buffer.alloc(16)
  counter.writeBigUInt64BE(BigInt(start))
  return counter
}

const failure = (cause: unknown) =>
  new KitError(
    'SPOOL_FAILED',
    `The selected records cannot be kept in ${tmpdir()}. Free some space there, point TMPDIR ` +
      'elsewhere, or select fewer records.',
    { cause },
  )
