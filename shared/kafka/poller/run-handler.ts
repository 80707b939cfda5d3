import type { Budget, Pace } from '../../core/budget.ts'
import { type Result, unfinished } from '../../core/delivery.ts'
import {
  extendContext,
  type LambdaContext,
  type Report,
  withRuntime,
} from '../../handler/runtime.ts'
import { formatPosition, type RawRecord } from '../../records/record.ts'
import { writeKafkaEvent } from '../../sources/kafka-event.ts'
import { badSetting } from '../client/options.ts'
import type { Batch } from './group-reader.ts'

export type PolledHandler<Context> = (event: never, context: Context) => unknown

/** Records are stopped this long before the handler's time is up, so that it can still report. */
const REPORT_MS = 250

const UNREPORTED = unfinished('blocked')

/** When the records of a handler that has no `deadline()` are aborted. */
export const abortsAt = ({ work, pace }: Budget): number =>
  work.at - Math.min(REPORT_MS, (work.at - pace.startedAt) / 4)

/**
 * Invokes the handler as a mapping would, with the time that the poller can spare, and returns what
 * became of each record. As under a mapping, a handler that throws has acknowledged nothing.
 */
export async function runHandler<Context extends LambdaContext>(
  handler: PolledHandler<Context>,
  { records, signal: lost }: Batch,
  {
    context,
    budget,
    pace,
    brokers,
  }: { context: Context; budget: Budget; pace: Pace; brokers: string },
): Promise<(record: RawRecord) => Result> {
  const { clock, work } = budget
  const controller = new AbortController()
  const abort = () => controller.abort()
  const cancel = clock.after(abortsAt(budget) - clock.now(), abort)
  lost.addEventListener('abort', abort)
  const reports: Report[] = []
  const inner = withRuntime(
    extendContext(context, { getRemainingTimeInMillis: () => work.leftMs }),
    {
      poller: { pace, signal: controller.signal },
      onReport: (report) => reports.push(report),
    },
  )
  try {
    const event = writeKafkaEvent(records, brokers)
    await work.race(Promise.resolve(handler(event as never, inner)))
  } catch (error) {
    abort()
    throw error
  } finally {
    cancel()
    lost.removeEventListener('abort', abort)
  }
  if (reports.length === 0) throw noReport()

  // A handler may pass the event to several `eachRecord`s. A record needs them all.
  const results = new Map<string, Result>()
  for (const { record, result } of reports.flatMap(({ deliveries }) => deliveries)) {
    const position = formatPosition(record)
    if (results.get(position)?.outcome !== 'unfinished') results.set(position, result)
  }
  return (record) => results.get(formatPosition(record)) ?? UNREPORTED
}

const noReport = () =>
  badSetting(
    'The handler returned without saying what became of its records, so nothing was committed. ' +
      'Give poller() a handler made with eachRecord(), and pass the context on to it.',
    'POLLER_NO_REPORT',
  )
