import { kafkaEvent } from '../../shared/testing/events.ts'

/** Not a multiple of the page size, as a real batch's first offset is not: it costs a page more. */
const FIRST_OFFSET = 1_000_100

/** A Kafka event of orders, dealt to the keys and partitions in turn. */
export function ordersEvent({ records, keys = records, partitions = 1, noteBytes = 60 }) {
  const orders = Array.from({ length: records }, (_, index) => ({
    topic: 'orders',
    partition: index % partitions,
    offset: FIRST_OFFSET + Math.floor(index / partitions),
    key: `customer-${index % keys}`,
    value: {
      id: `order-${index}`,
      index,
      customer: `customer-${index % keys}`,
      cents: 1999,
      note: 'x'.repeat(noteBytes),
    },
  }))
  // As Lambda hands it over.
  return JSON.parse(JSON.stringify(kafkaEvent(orders)))
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]
