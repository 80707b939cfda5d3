import { toDelivery } from '../core/delivery.ts'
import { laneOf, type Ordering } from '../records/identity.ts'
import { partitionName } from '../records/record.ts'
import { readKafkaEvent } from './kafka-event.ts'
import type { Source } from './source.ts'

export function kafkaSource(event: Record<string, unknown>, ordering: Ordering): Source {
  const deliveries = readKafkaEvent(event).map((record, index) =>
    toDelivery(record, index, laneOf(record, ordering)),
  )
  return {
    deliveries,
    unread: [],
    respond: () => ({
      batchItemFailures: deliveries
        .filter(({ result }) => result.outcome === 'unfinished')
        .map(({ record }) => ({
          itemIdentifier: { partition: partitionName(record), offset: record.offset },
        })),
    }),
  }
}
