import { setTimeout as sleep } from 'node:timers/promises'
import { formatPosition } from '../../../shared/records/record.ts'
import type { Backlog } from '../backlog/backlog.ts'
import type { Problems } from '../backlog/held-messages.ts'
import type { Letter } from '../backlog/letter.ts'
import { explain } from '../explain.ts'
import { heldBack, type Left, type Step } from './plan.ts'
import type { Target } from './target.ts'

const WAVE = { records: 100, bytes: 4 * 1024 * 1024, perSecond: 10 }

export interface Sending {
  readonly backlog: Pick<Backlog, 'confirm' | 'envelope' | 'remove'>
  readonly target: Pick<Target, 'send' | 'blamesRecord'>
  readonly recordsPerSecond: number
  readonly signal: AbortSignal
  onProgress(replayed: number): void
}

export interface Sent {
  /** Sent and removed. */
  readonly replayed: Step[]
  readonly left: Left[]
  /** Why the run ended early, if it was not interrupted. */
  stoppedBy?: string
}

interface Cursor {
  readonly lane: Step[]
  readonly index: number
  readonly step: Step
}

/**
 * Sends in waves of one record a lane. A lane goes on only when its record is sent and removed, so
 * wherever a run ends, the next one repeats at most that record, and before anything that follows.
 */
export async function sendLanes(lanes: Step[][], sending: Sending): Promise<Sent> {
  const { recordsPerSecond, signal } = sending
  const sent: Sent = { replayed: [], left: [] }
  const waveSize = Math.min(WAVE.records, Math.ceil(recordsPerSecond / WAVE.perSecond))
  // A stack, to which a lane returns at once: a few lanes finish before the others begin.
  const ready = lanes.flatMap((lane) => cursorAt(lane, 0)).reverse()
  let dueAt = 0
  while (ready.length > 0 && sent.stoppedBy === undefined) {
    const earlyMs = dueAt - performance.now()
    if (earlyMs > 0) await sleep(earlyMs, undefined, { signal }).catch(() => {})
    if (signal.aborted) break
    const wave = takeWave(ready, waveSize)
    dueAt = performance.now() + (wave.length / recordsPerSecond) * 1000
    const steps = wave.map(({ step }) => step)
    const { left, stoppedBy } = await sendWave(steps, sending)
    for (const { lane, index, step } of wave.reverse()) {
      const problem = left.get(step)
      if (problem) {
        const fate = problem.status === 'failed' ? 'was not sent' : 'could not be removed'
        const obstacle = `${formatPosition(step.letter)}, which ${fate}`
        sent.left.push(problem)
        for (const follower of lane.slice(index + 1)) sent.left.push(heldBack(follower, obstacle))
      } else {
        sent.replayed.push(step)
        ready.push(...cursorAt(lane, index + 1))
      }
    }
    sent.stoppedBy = stoppedBy
    sending.onProgress(sent.replayed.length)
  }
  return sent
}

function cursorAt(lane: Step[], index: number): Cursor[] {
  const step = lane[index]
  return step ? [{ lane, index, step }] : []
}

function takeWave(ready: Cursor[], size: number): Cursor[] {
  const wave: Cursor[] = []
  for (let bytes = 0; wave.length < size && bytes < WAVE.bytes; ) {
    const cursor = ready.pop()
    if (!cursor) break
    wave.push(cursor)
    bytes += cursor.step.letter.bytes
  }
  return wave
}

async function sendWave(steps: Step[], { backlog, target }: Sending) {
  const left = new Map<Step, Left>()
  let stoppedBy: string | undefined
  const going = () => steps.filter((step) => !left.has(step))

  /** Resolves to the problem, if it spared none of the records. */
  async function ensure(
    action: (letters: Letter[]) => Promise<Problems>,
    status: Left['status'],
    summary: string,
  ): Promise<string | undefined> {
    const asked = going()
    const problems = await action(asked.flatMap(({ copies }) => copies))
    let why: string | undefined
    for (const step of asked) {
      const copy = step.copies.find(({ id }) => problems.has(id))
      if (!copy) continue
      why = `${summary} ${problems.get(copy.id)}`
      left.set(step, { letter: step.letter, status, why })
    }
    return going().length === 0 ? why : undefined
  }

  const unheld = await ensure((letters) => backlog.confirm(letters), 'failed', LOST_HOLD)
  // Read first, so that the sends begin together and share requests.
  const loaded = await Promise.all(
    going().map(async (step) => ({ step, envelope: await backlog.envelope(step.letter) })),
  )
  await Promise.all(
    loaded.map(({ step, envelope }) =>
      target.send(envelope, step.letter).catch((error: unknown) => {
        left.set(step, { letter: step.letter, status: 'failed', why: explain(error) })
        if (!target.blamesRecord(error)) stoppedBy = explain(error)
      }),
    ),
  )
  // To go on when nothing can be removed would set up a repeat in every lane.
  const unremoved = await ensure((letters) => backlog.remove(letters), 'notRemoved', NOT_REMOVED)
  return { left, stoppedBy: stoppedBy ?? unheld ?? unremoved }
}

const LOST_HOLD = 'Its message could not be kept hidden, so another reader may have it.'
const NOT_REMOVED = 'It was sent but may not have been removed, so the next run may send it again.'
