import type { Clock } from './clock.ts'
import { Cutoff } from './cutoff.ts'

/** What an invocation has learned of its own speed. A poller keeps one across its batches. */
export interface Pace {
  readonly startedAt: number
  /** A slowly decaying maximum of handler durations. */
  estimateMs: number
  hasStartedRecord: boolean
}

export const startPace = (clock: Clock): Pace => ({
  startedAt: clock.now(),
  estimateMs: 0,
  hasStartedRecord: false,
})

export interface BudgetOptions {
  clock: Clock
  pace: Pace
  /** Undefined without a Lambda context. */
  remainingMs: number | undefined
  /** Without it nothing is cut short before Lambda's own timeout. */
  deadline: { reserveMs?: number } | undefined
  /** Whether to set time aside for offloading what is left. */
  spills: boolean
}

const LONGEST_INVOCATION_MS = 15 * 60_000
const PATIENCE_WITHOUT_CONTEXT_MS = 2000
const ESTIMATE_MARGIN = 1.5
const EARLY_SHARE = 0.25

const clamp = (value: number, min: number, max: number) => Math.min(Math.max(value, min), max)

/**
 * How one invocation's time is divided:
 *
 *     start ── handlers ── work ── offloading ── spillsUntil ── last writes ── end ── timeout
 */
export class Budget {
  readonly clock: Clock
  readonly pace: Pace
  /** Handlers are aborted here. */
  readonly work: Cutoff
  /** The package's own requests are aborted here. */
  readonly end: Cutoff
  readonly spillsUntil: number
  /** When Lambda ends the invocation, and so when its leases may be taken over. */
  readonly timeoutAt: number
  /** How long the first attempt of a request may take. */
  readonly attemptMs: number
  readonly #waitsUntil: number | undefined

  constructor({ clock, pace, remainingMs, deadline, spills }: BudgetOptions) {
    this.clock = clock
    this.pace = pace
    this.timeoutAt = clock.now() + Math.ceil(remainingMs ?? LONGEST_INVOCATION_MS)
    const totalMs = this.timeoutAt - pace.startedAt
    const wantedMs = deadline?.reserveMs ?? clamp(totalMs * 0.15, 500, 5000)
    // A reserve that left handlers no time would stall the partition for good.
    const reserveMs = wantedMs > totalMs * 0.9 ? totalMs / 2 : wantedMs
    const spillMs = spills ? Math.min((totalMs - reserveMs) * 0.25, 30_000) : 0
    this.spillsUntil = this.timeoutAt - reserveMs
    const workUntil = this.spillsUntil - spillMs
    const endAt = this.timeoutAt - clamp(reserveMs * 0.3, 10, 1000)
    this.work = new Cutoff(clock, deadline ? Math.min(workUntil, endAt) : Number.POSITIVE_INFINITY)
    this.end = new Cutoff(clock, deadline ? endAt : Number.POSITIVE_INFINITY)
    this.attemptMs = clamp(totalMs / 6, 400, 2000)
    this.#waitsUntil = remainingMs === undefined ? undefined : workUntil
  }

  /** The latest moment to which a wait that begins now may last. */
  waitsUntil(): number {
    return this.#waitsUntil ?? this.clock.now() + PATIENCE_WITHOUT_CONTEXT_MS
  }

  /** Whether a handler call that begins after the delay is likely to finish. */
  hasTimeForRecord(delayMs = 0): boolean {
    const neededMs = this.pace.hasStartedRecord ? this.pace.estimateMs * ESTIMATE_MARGIN : 0
    return this.work.leftMs > delayMs + neededMs
  }

  /** Whether a record that starts then has about as much time as any invocation could give it. */
  isEarly(at = this.clock.now()): boolean {
    const { startedAt } = this.pace
    return at - startedAt <= (this.waitsUntil() - startedAt) * EARLY_SHARE
  }

  learn(durationMs: number): void {
    this.pace.estimateMs = Math.max(durationMs, this.pace.estimateMs * 0.9 + durationMs * 0.1)
  }

  dispose(): void {
    this.work.dispose()
    this.end.dispose()
  }
}
