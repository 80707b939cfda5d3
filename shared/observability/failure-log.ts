import { type Delivery, isGivenUp } from '../core/delivery.ts'
import { describeErrorForLog } from '../errors/describe-error.ts'
import type { Extension, Invocation } from '../handler/registry.ts'

/** Writes one line for each record that failed. Those that only waited behind one get none. */
export function failureLog({ runtime, origin }: Invocation): Extension {
  const log = (level: string, message: string, fields: object, error: unknown) =>
    runtime.write(
      JSON.stringify({
        level,
        message,
        ...fields,
        error: error === undefined ? undefined : describeErrorForLog(error),
        requestId: origin.requestId,
      }),
    )

  function logRecord({ record, result, attempts, hasRun, message }: Delivery): void {
    const { outcome, reason, error } = result
    if (error === undefined && !isGivenUp(reason)) return
    if (outcome === 'skipped' || (reason === 'deadline' && !hasRun)) return
    const { topic, partition, offset } = record
    const fields = { topic, partition, offset, messageId: message?.id, outcome, reason, attempts }
    const willPass = outcome === 'offloaded' || reason === 'deadline' || reason === 'retryLater'
    log(willPass ? 'WARN' : 'ERROR', 'Record failed', fields, error)
  }

  return {
    onEnd({ deliveries, unread }) {
      for (const delivery of deliveries) logRecord(delivery)
      for (const { messageId, error } of unread) {
        if (error) log('ERROR', 'Message unreadable', { messageId, outcome: 'unfinished' }, error)
      }
    },
  }
}
