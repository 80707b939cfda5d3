import type { Clock } from '../core/clock.ts'

/** Handlers that start together end a moment apart. Waiting this long spares the rest a queue. */
const LINGER_MS = 2

/** The writes of one item: one at a time, and all that happens meanwhile shares the next. */
export class SharedWrites {
  readonly #clock: Clock
  readonly #write: () => Promise<void>
  /** The write that has not left yet, which further changes can still join. */
  #next: Promise<void> | undefined
  #last: Promise<unknown> = Promise.resolve()
  #stopLingering = () => {}

  constructor(clock: Clock, write: () => Promise<void>) {
    this.#clock = clock
    this.#write = write
  }

  /** Resolves once a write that left after this call has succeeded. */
  request(expectsMore: boolean): Promise<void> {
    this.#next ??= this.#schedule(expectsMore)
    if (!expectsMore) this.#stopLingering()
    return this.#next
  }

  /** Resolves once no write is under way or waiting. */
  async settled(): Promise<void> {
    await this.#last
  }

  #schedule(lingers: boolean): Promise<void> {
    const write = Promise.all([this.#last, lingers && this.#linger()])
      .then(() => new Promise<void>((resolve) => this.#clock.soon(resolve)))
      .then(() => {
        this.#next = undefined
        return this.#write()
      })
    this.#last = write.catch(() => {})
    return write
  }

  #linger(): Promise<void> {
    return new Promise((resolve) => {
      const cancel = this.#clock.after(LINGER_MS, resolve)
      this.#stopLingering = () => {
        cancel()
        resolve()
      }
    })
  }
}
