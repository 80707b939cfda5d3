import middy from '@middy/core'
import { bytes, deadline, eachRecord } from 'kafka-lambda-kit'
import { poller } from 'kafka-lambda-kit/kafka'

/** A poller of `orders` with `deadline()`. `finished` lists the records that `behave` got through. */
export function pollerOf({ brokers }, behave = () => {}, { use = [deadline()], ...options } = {}) {
  const finished = []
  const each = eachRecord({ value: bytes() }, async (record, context) => {
    await behave(record, context)
    finished.push(record)
  })
  const settings = { brokers, topic: 'orders', groupId: 'billing', ...options }
  return {
    handler: poller(middy(each).use(use), settings),
    finished,
    offsets: () => finished.map(({ offset }) => offset).sort((a, b) => a - b),
  }
}
