import type { KafkaRecord, RawRecord } from '../records/record.ts'
import type { Budget } from './budget.ts'
import type { CircuitGate, Outage } from './circuit.ts'
import type { Delivery, FinishedOutcome, Reason, Result } from './delivery.ts'
import type { RetryPolicy } from './retry-policy.ts'

/** The second argument of a record's handler. */
export interface RecordContext {
  /** Aborted when the handler must stop. Pass it to everything that the handler awaits. */
  readonly signal: AbortSignal
  /** 1 for the first call in this invocation. */
  readonly attempt: number
  /** The same on every retry, redelivery and replay of the record: for downstream systems. */
  readonly idempotencyKey: string
}

/** A decoded record with the code that handles it. */
export interface Task {
  readonly record: KafkaRecord<unknown, unknown>
  readonly handler: (record: never, context: RecordContext) => unknown
  /** Overrides parts of the batch's retry policy. */
  readonly retry?: Partial<RetryPolicy>
}

/** Decodes a record. Undefined means that a rule of the user's skips it. */
export type Prepare = (
  record: RawRecord,
  signal: AbortSignal,
) => Task | undefined | Promise<Task | undefined>

/** The right to run one record, and what earlier deliveries left known about it. */
export interface Claim {
  /** An earlier delivery finished it. */
  readonly isFinished: boolean
  /** When the lease was granted. */
  readonly since: number
  /** Tells this lease from the page's others. */
  readonly tenure: number
  /** Whether recent deliveries of it and its neighbours ended without progress. */
  readonly isStuck: boolean
  /** How often it failed to return while it ran alone; undefined if it never ran alone. */
  readonly strikes: number | undefined
  /** Slow retries so far. */
  readonly failures: number
  /** The handler calls that they made. */
  readonly failedCalls: number
  readonly outage: Outage | undefined
  /** Throws unless the lease is live. */
  check(): void
  /** Stores the strikes before it resolves, so that they survive a kill. */
  setStrikes(strikes: number): Promise<void>
  countFailure(calls: number): void
  /** Resolves once the outcome is stored. */
  finish(outcome: FinishedOutcome): Promise<void>
}

/** The right to run the one record that uses up a business key. */
export interface KeyClaim {
  /** After a failure: lets another record have the key. */
  release(): Promise<void>
  /** Tells the batch's other records of this key how it ended. */
  settle(isUsedUp: boolean): void
}

export interface Ledger {
  readonly scope: string
  claim(delivery: Delivery): Promise<Claim>
  /** Takes leave of a record that stays unfinished. */
  abandon(delivery: Delivery, wasAborted: boolean): void
  /** The record's business key, as a digest; undefined if it has none. */
  businessKey(record: Task['record']): string | undefined
  /** Resolves to undefined if the key is used up. */
  claimKey(key: string, delivery: Delivery): Promise<KeyClaim | undefined>
  /** Resolves once every lease is given back or cannot be. */
  close(): Promise<void>
}

/** Which keys have a record in the offload queue, which their later records must follow. */
export interface Holds {
  isHeld(delivery: Delivery, claim: Claim): Promise<boolean>
  /** Drops what was read about the record's key, which another invocation has worked on. */
  forget(delivery: Delivery): void
  /** In the worker, after a record is finished. It never rejects. */
  lift(delivery: Delivery): Promise<void>
}

export type Send = (delivery: Delivery, reason: Reason, error?: unknown) => Promise<void>

export interface Offload {
  readonly when: ((record: Task['record']) => boolean | Promise<boolean>) | undefined
  readonly atDeadline: boolean
  readonly slowRetries: number
  readonly holds: Holds | undefined
  readonly send: Send
  /** In the worker: has the queue deliver the record again after its next delay. Never rejects. */
  postpone(delivery: Delivery, failures: number): Promise<void>
}

/** One call of a handler. */
export interface Call {
  readonly delivery: Delivery
  readonly task: Task
  readonly budget: Budget
}

/** Points along a record's way. All but `around` only watch: what they throw is ignored. */
export interface Hooks {
  onBegin?(delivery: Delivery): unknown
  onCall?(call: Call): unknown
  /** Wraps each handler call, and is part of it: the record waits for it and fails with it. */
  around?(call: Call, next: () => unknown): unknown
  onReturn?(call: Call, durationMs: number): unknown
  onRetry?(call: Call, error: unknown, delayMs: number): unknown
  onOutcome?(delivery: Delivery, result: Result): unknown
}

/** What the middleware added to a batch. The core runs them in one fixed order. */
export interface Steps {
  readonly retry?: RetryPolicy
  readonly ledger?: Ledger
  readonly offload?: Offload
  readonly deadLetter?: Send
  readonly circuit?: CircuitGate
  readonly stale?: { readonly maxAgeMs: number; readonly action: 'skip' | 'deadLetter' }
  readonly hooks: readonly Hooks[]
}
