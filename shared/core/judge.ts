import { KitError } from '../errors/kit-error.ts'
import { formatPosition } from '../records/record.ts'
import { attempt, type Ending } from './attempt.ts'
import type { Pass } from './circuit.ts'
import { DUPLICATE, PROCESSED, type Reason, type Result, unfinished } from './delivery.ts'
import type { Turn, Verdict } from './turn.ts'

/** Runs alone that a record may fail to return from before it is given up. */
const STRIKES = 2

const end = (result: Result): Verdict => ({ action: 'end', result })
const END_PROCESSED = end(PROCESSED)

/** Runs a record if time and the circuit allow, and decides what becomes of it. */
export async function judge(turn: Turn): Promise<Verdict> {
  const { budget, steps } = turn.batch
  if (!budget.hasTimeForRecord()) return outOfTime(turn)
  const pass = steps.circuit && (await steps.circuit.admit(turn.claim?.outage))
  if (steps.circuit && !pass) return end(unfinished('circuitOpen'))
  try {
    const ending = await (turn.isAlone ? attemptAlone(turn, pass) : attempt(turn, pass))
    if (ending.kind !== 'succeeded') return await judgeEnding(ending, turn, pass)
    pass?.succeed()
    return END_PROCESSED
  } finally {
    pass?.leave()
  }
}

/** A kill leaves no chance to write, so the strike is stored first and taken back afterwards. */
async function attemptAlone(turn: Turn, pass: Pass | undefined): Promise<Ending> {
  const { claim, batch, delivery } = turn
  const { budget, steps } = batch
  const before = claim?.strikes ?? 0
  const mayBlame = pass?.mayBlame() ?? true
  const hasWayOut = steps.deadLetter !== undefined || (steps.offload && !delivery.message)
  if (before >= STRIKES && mayBlame && hasWayOut) return { kind: 'guilty' }

  const isFairTrial = before === 0 || budget.isEarly() || !budget.pace.hasStartedRecord
  await claim?.setStrikes(mayBlame && isFairTrial ? Math.min(before + 1, STRIKES) : before)
  const ending = await attempt(turn, pass).catch(async (storeError: unknown) => {
    await claim?.setStrikes(before).catch(() => {})
    throw storeError
  })
  const isAtFault = ending.kind === 'aborted' && ending.startedEarly
  if (!isAtFault && ending.kind !== 'succeeded') await claim?.setStrikes(before)
  return ending
}

async function judgeEnding(
  ending: Exclude<Ending, { kind: 'succeeded' }>,
  turn: Turn,
  pass: Pass | undefined,
): Promise<Verdict> {
  const { delivery, batch, claim } = turn
  const { offload } = batch.steps
  const fail = () => pass?.fail(formatPosition(delivery.record)) ?? true
  switch (ending.kind) {
    case 'duplicate':
      return end(DUPLICATE)
    case 'skipped':
      return end({ outcome: 'skipped', reason: 'unknownType' })
    case 'heavy':
      return { action: 'offload', reason: 'when' }
    case 'held':
      return end(unfinished(ending.reason, ending.error))
    case 'refused':
      return { action: 'deadLetter', reason: ending.reason, error: ending.error }
    case 'late':
      return outOfTime(turn, ending.error)
    case 'aborted':
      // A dependency that hangs is as much an outage as one that refuses.
      if (ending.startedEarly && !(await fail())) return end(unfinished('deadline', ending.error))
      return outOfTime(turn, ending.error)
    case 'guilty':
      if (!(await fail())) return end(unfinished('circuitOpen'))
      return sendOn(offload !== undefined && !delivery.message, 'killsFunction', killsFunction())
    case 'exhausted': {
      const { error } = ending
      if (!(await fail())) return end(unfinished('circuitOpen', error))
      const slowRetries = offload?.slowRetries ?? 0
      if (!delivery.message) return sendOn(slowRetries > 0, 'retriesExhausted', error)
      // A record that was queued for failing is on its first slow retry when it first arrives.
      const used = Number(delivery.message.label.reason === 'retriesExhausted')
      const failures = claim?.failures ?? delivery.message.receiveCount - 1
      return used + failures < slowRetries
        ? { action: 'postpone', reason: 'retryLater', error }
        : { action: 'deadLetter', reason: 'retriesExhausted', error }
    }
  }
}

function sendOn(toWorker: boolean, reason: Reason, error: unknown): Verdict {
  return { action: toWorker ? 'offload' : 'deadLetter', reason, error }
}

function outOfTime({ batch, delivery }: Turn, error?: unknown): Verdict {
  const { budget, steps } = batch
  const spills = steps.offload?.atDeadline && !delivery.message && !steps.circuit?.outage
  return spills && budget.clock.now() < budget.spillsUntil && !budget.end.passed
    ? { action: 'offload', reason: 'deadline' }
    : end(unfinished('deadline', error))
}

const killsFunction = () =>
  new KitError(
    'KILLS_FUNCTION',
    `The record ran alone ${STRIKES} times, and each time the function died or ran out of time. ` +
      'Give it more memory or time, or fix the handler.',
  )
