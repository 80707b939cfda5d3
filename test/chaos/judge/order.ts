import { overlappingRecords, reorderedRecords } from '../../support/guarantees.ts'
import { lostItsLease } from './causes.ts'
import type { Deed, History } from './history.ts'

/** The exception that the design states for an effect, if there is one. */
function exceptionFor({ record, life, line }: Deed, history: History): string | undefined {
  const sends = history.sendsOf.get(record.id) ?? []
  if (sends.some((sent) => sent.queue === 'deadLetter' && sent.line < line)) return 'dead letter'
  if (life.start.role === 'worker' && !record.consumer.isFifo) return 'standard queue'
  return history.overtaken.has(record.id) ? 'newer batch before a retry' : undefined
}

/** First effects that came late: violations, and those that a stated exception covers. */
export function judgeOrder(history: History) {
  const { deeds, deedsOf } = history
  const firstOf = (identity: string) => deedsOf.get(identity)?.[0] as Deed
  const reordered = reorderedRecords(deeds, (deed) => !!exceptionFor(deed as Deed, history))
  const excepted = reorderedRecords(deeds)
    .filter((identity) => !reordered.includes(identity))
    // An effect is also late if one that an exception covers ran ahead of it.
    .map((identity) => exceptionFor(firstOf(identity), history) ?? 'passed by an exception')
  return { reordered: reordered.map((identity) => firstOf(identity).record.id), excepted }
}

/** Calls that began while another of their lane ran, though both had the right to run. */
export function judgeOverlaps(history: History): string[] {
  const rightful = history.deeds.filter(
    (deed) =>
      !deed.ignoredSignal && !exceptionFor(deed, history) && !lostItsLease(deed.life, history),
  )
  return overlappingRecords(
    rightful.map(({ record, lane, calledAt, line }) => ({
      id: record.id,
      lane,
      startedAt: calledAt,
      endedAt: line,
    })),
  )
}
