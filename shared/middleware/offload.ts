import { isFifo } from '../aws/queue.ts'
import type { Offload } from '../core/steps.ts'
import { type Middleware, step } from '../handler/middleware.ts'
import { KeyHolds } from '../offload/key-holds.ts'
import { outbox, QUEUE_RULES, type QueueOptions } from '../offload/outbox.ts'
import { seal } from '../offload/seal.ts'
import type { KafkaRecord } from '../records/record.ts'
import { checkOptions, is } from '../settings/check-options.ts'
import { ENV } from '../settings/environment.ts'
import { MAX_SLOW_RETRIES } from '../settings/storage.ts'

export interface OffloadOptions<Value = unknown, Key = Buffer | null> extends QueueOptions {
  /** Whether a Kafka record goes to the worker instead of running here. */
  when?: (record: KafkaRecord<Value, Key>) => boolean | Promise<boolean>
  /** Queue what is unfinished at the deadline, so that the batch commits. Default: false. */
  atDeadline?: boolean
  /** How often the worker tries a record that used up its quick retries. Default: 0. */
  slowRetries?: number
  /** The first delay between slow retries. It doubles, up to 15 minutes. Default: 30. */
  slowRetryDelaySeconds?: number
}

/** The longest delay that SQS puts on a new message. */
const MAX_DELAY_SECONDS = 900

/** Hands records to a worker through SQS. The worker runs the same handler. */
export function offload<Value = unknown, Key = Buffer | null>(
  options: OffloadOptions<Value, Key> = {},
): Middleware {
  checkOptions('offload', options, {
    ...QUEUE_RULES,
    when: is.callback,
    atDeadline: is.boolean,
    slowRetries: is.integer(0, MAX_SLOW_RETRIES),
    slowRetryDelaySeconds: is.integer(1, MAX_DELAY_SECONDS),
  })
  const { atDeadline = false, slowRetries = 0, slowRetryDelaySeconds = 30 } = options
  const { objects, open } = outbox('offload', options, ENV.offloadQueueUrl)

  return step('offload', {
    atDeadline,
    objects,
    open(invocation, deliveries, store) {
      const { origin, budget } = invocation
      const { clock } = budget
      const { url, queue, connect, pack } = open(invocation)
      const holds = store && isFifo(url) ? new KeyHolds(store, clock, deliveries) : undefined
      // The last moments of an invocation are no time to load the SDK.
      if (atDeadline) connect().catch(() => {})
      return {
        // Middy cannot carry the record's type from the handler to its middleware.
        when: options.when as Offload['when'],
        atDeadline,
        slowRetries,
        holds,
        async send(delivery, reason, error) {
          const envelope = seal(delivery, { kind: 'offload', reason, error }, { origin, clock })
          const body = await pack(envelope)
          await holds?.place(delivery)
          const delaySeconds = reason === 'retriesExhausted' ? slowRetryDelaySeconds : undefined
          await queue.send(body, envelope.group, delaySeconds)
        },
        async postpone({ message }, failures) {
          // On a standard queue the first delay has passed before the message first arrives.
          const waits =
            failures + Number(message?.label.reason === 'retriesExhausted' && !isFifo(url))
          const seconds = Math.min(slowRetryDelaySeconds * 2 ** waits, MAX_DELAY_SECONDS)
          // If this fails, the message returns after the queue's visibility timeout instead.
          await queue.hide(message?.receiptHandle ?? '', seconds).catch(() => {})
        },
      }
    },
  })
}
