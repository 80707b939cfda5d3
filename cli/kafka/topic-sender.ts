import { kafkaProducer } from '../../shared/kafka/producer/producer.ts'
import type { RawRecord } from '../../shared/records/record.ts'
import type { ConnectionOptions } from './connection-flags.ts'

export interface TopicSender {
  /** Resolves once all are acknowledged. Key, value and headers are sent as they are. */
  send(topic: string, records: readonly RawRecord[]): Promise<void>
  close(): Promise<void>
}

export function openTopicSender(connection: ConnectionOptions): TopicSender {
  const producer = kafkaProducer(connection)
  let queue: Promise<unknown> = Promise.resolve()
  return {
    send(topic, records) {
      const sendAll = async () => {
        for (const { rawKey: key, rawValue: value, headers } of records) {
          void producer.send({ topic, key, value, headers })
        }
      }
      // One call at a time, since each that overlapped another would open its own connections.
      const sent = queue.then(() => producer.withContext({}, sendAll))
      queue = sent.catch(() => {})
      return sent
    },
    async close() {
      await queue
      producer.close()
    },
  }
}
