import { Budget, startPace } from '../../core/budget.ts'
import { countOutcomes, type Outcome, type Result } from '../../core/delivery.ts'
import { summarizeError } from '../../errors/describe-error.ts'
import { KitError } from '../../errors/kit-error.ts'
import { type LambdaContext, runtimeOf } from '../../handler/runtime.ts'
import { formatPosition, partitionName, type RawRecord } from '../../records/record.ts'
import { checkOptions } from '../../settings/check-options.ts'
import { isKafkaEvent } from '../../sources/kafka-event.ts'
import { isQueueEvent } from '../../sources/queue-source.ts'
import { formatAddress } from '../client/apis.ts'
import { Cluster } from '../client/cluster.ts'
import { Fault } from '../client/faults.ts'
import { toSettings } from '../client/options.ts'
import { type Batch, GroupReader } from './group-reader.ts'
import { POLLER_RULES, type PollerOptions, toPollSettings } from './poll-settings.ts'
import { abortsAt, type PolledHandler, runHandler } from './run-handler.ts'

/** What one invocation of a poller did. */
export interface PollResult {
  stoppedBy: 'caughtUp' | 'deadline'
  outcomes: Record<Outcome, number>
  /** The offsets that it committed, by `topic-partition`. */
  committed: Record<string, number>
}

/**
 * A handler for a schedule, which reads a topic itself and gives each batch to `handler`. A Kafka or
 * SQS event goes straight to `handler`, so the same function can be its own worker.
 */
export function poller<Context extends LambdaContext, Response>(
  handler: (event: never, context: Context) => Response,
  options: PollerOptions = {},
): (event: unknown, context: Context) => Promise<PollResult | Awaited<Response>> {
  if (typeof handler !== 'function') {
    throw new KitError('MISSING_OPTION', 'poller() takes a handler and then its options.')
  }
  checkOptions('poller', options, POLLER_RULES)
  return async (event, context): Promise<PollResult | Awaited<Response>> =>
    isKafkaEvent(event) || isQueueEvent(event)
      ? await handler(event as never, context)
      : poll(handler, options, context ?? {})
}

async function poll<Context extends LambdaContext>(
  handler: PolledHandler<Context>,
  options: PollerOptions,
  context: Context,
): Promise<PollResult> {
  const { env, clock, write } = runtimeOf(context)
  const settings = toSettings('poller', options, env)
  const { batchSize, ...subscription } = toPollSettings(options, env)
  const remainingMs = context.getRemainingTimeInMillis?.()
  const deadline = { reserveMs: options.reserveMs }
  const budget = new Budget({ clock, pace: startPace(clock), remainingMs, deadline, spills: false })
  const limits = { attemptMs: budget.attemptMs, timeoutMs: settings.timeoutMs }
  const reader = new GroupReader(new Cluster(settings), {
    ...subscription,
    work: { ...limits, cutoff: budget.work },
    end: { ...limits, cutoff: budget.end },
    warn: (message) =>
      write(JSON.stringify({ level: 'ERROR', message, requestId: context.awsRequestId })),
  })
  const brokers = settings.brokers.map(formatAddress).join()
  try {
    const run = (batch: Batch) => runHandler(handler, batch, { context, budget, brokers })
    const result = await drain(() => reader.next(batchSize), run, budget)
    const { topic } = subscription
    const committed = Array.from(reader.committed, ([partition, offset]) => [
      partitionName({ topic, partition }),
      offset,
    ])
    return { ...result, committed: Object.fromEntries(committed) }
  } finally {
    await reader.close()
    budget.dispose()
  }
}

async function drain(
  next: () => Promise<Batch | undefined>,
  run: (batch: Batch) => Promise<(record: RawRecord) => Result>,
  budget: Budget,
): Promise<Omit<PollResult, 'committed'>> {
  const outcomes = countOutcomes([])
  const left = new Map<string, Result>()
  const stop = (stoppedBy: PollResult['stoppedBy']) => {
    const failed = [...left].find(([, { reason }]) => reason !== 'deadline' && reason !== 'blocked')
    const stuck = failed ?? (stoppedBy === 'caughtUp' ? [...left][0] : undefined)
    if (stuck) throw blocked(...stuck)
    return { stoppedBy, outcomes: { ...outcomes, unfinished: left.size } }
  }
  const hasTime = () => budget.clock.now() + budget.pace.estimateMs < abortsAt(budget)

  for (let isFirst = true; isFirst || hasTime(); isFirst = false) {
    const batch = await next().catch((error) => {
      // Time that runs out during a healthy fetch is no fault, unless it never allows a first one.
      if (isFirst || !(error instanceof Fault && error.isCut && budget.work.passed)) throw error
      return null
    })
    if (batch === undefined) return stop('caughtUp')
    if (!batch || !hasTime()) break
    const resultOf = await run(batch)
    const isKept = await batch.finish((record) => resultOf(record).outcome !== 'unfinished')
    let isOutOfTime = false
    for (const record of batch.records) {
      const result = resultOf(record)
      outcomes[result.outcome]++
      isOutOfTime ||= result.reason === 'deadline'
      if (result.outcome === 'unfinished') left.set(formatPosition(record), result)
      else if (left.size > 0) left.delete(formatPosition(record))
    }
    // After a rebalance, what was left is read again by whichever member then has it.
    if (!isKept) left.clear()
    else if (isOutOfTime) break
  }
  return stop('deadline')
}

function blocked(position: string, { reason, error }: Result): KitError {
  const detail = error === undefined ? '' : `, ${summarizeError(error)}`
  return new KitError(
    'POLLER_BLOCKED',
    `The record at ${position} is unfinished (${reason}${detail}), and its partition waits behind ` +
      'it. All before it is committed, and the next run tries it again. If the record itself is ' +
      'at fault, add deadLetter().',
    error === undefined ? {} : { cause: error },
  )
}
