import { coalesce } from '../../../shared/aws/coalesce.ts'
import { systemClock } from '../../../shared/core/clock.ts'
import { handlingOf } from '../../../shared/errors/kit-error.ts'
import type { ConnectionOptions } from '../../../shared/kafka/client/options.ts'
import { persist } from '../../../shared/kafka/client/persist.ts'
import type { KafkaMessage } from '../../../shared/kafka/producer/message.ts'
import { kafkaProducer } from '../../../shared/kafka/producer/producer.ts'
import { withCluster } from '../../kafka/with-cluster.ts'
import type { Letter } from '../backlog/letter.ts'
import type { Target } from './target.ts'

interface Pending extends PromiseWithResolvers<void> {
  readonly message: KafkaMessage
}

/**
 * A Kafka topic, which gets new records. They carry the present time: by their old one, a maximum
 * age could skip them and the topic's retention could delete them at once.
 */
export async function topicTarget(
  topic: string,
  connection: ConnectionOptions,
  signal: AbortSignal,
): Promise<Target> {
  const { length: partitions } = await withCluster(connection, signal, (cluster, limits) =>
    persist(limits, (attempt) => cluster.leaders(topic, attempt)),
  )
  const producer = kafkaProducer({ ...connection, topic })
  // Sends that are made together share their connections and batches, and each has its own result.
  const enqueue = coalesce<Pending>(systemClock, (wave) => {
    const sendAll = () =>
      Promise.all(
        wave.map(({ message, resolve, reject }) =>
          producer.send(message).then(() => resolve(), reject),
        ),
      )
    producer.withContext({}, sendAll).catch((error: unknown) => {
      for (const { reject } of wave) reject(error)
    })
  })

  return {
    name: `the topic ${topic}`,
    cautions,
    refusal: ({ isTranscoded }) =>
      isTranscoded
        ? "Lambda's schema registry integration removed its framing. Replay it to the worker."
        : undefined,
    send({ record }) {
      const { rawKey: key, rawValue: value, headers } = record
      // Left to the producer, keyless records would scatter and lose their order.
      const partition = key === null ? record.partition % partitions : undefined
      const pending = {
        message: { key, value, headers, partition },
        ...Promise.withResolvers<void>(),
      }
      enqueue(pending)
      return pending.promise
    },
    blamesRecord: (error) => handlingOf(error) === 'giveUp',
    close: async () => producer.close(),
  }
}

function cautions(letters: Letter[]): string[] {
  const topics = new Set(letters.map(({ topic }) => topic))
  return [
    letters.some(({ source }) => source === 'bucket') &&
      'An on-failure object also holds the records of its batch that succeeded. Through a topic ' +
        'they run again, unless a business key stops them.',
    topics.size > 1 && `Records of ${topics.size} topics go to one. --topic selects among them.`,
  ].filter((caution) => caution !== false)
}
