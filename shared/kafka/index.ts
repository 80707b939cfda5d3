export type { ConnectionOptions } from './client/options.ts'
export { type EnsureTopicsOptions, ensureTopics, type TopicSpec } from './ensure-topics.ts'
export { explainKafkaError, failFastConfig } from './own-client.ts'
export type { PollerOptions } from './poller/poll-settings.ts'
export { type PollResult, poller } from './poller/poller.ts'
export { type DeadLetterTopicOptions, deadLetterTopic } from './producer/dead-letter-topic.ts'
export type { KafkaMessage } from './producer/message.ts'
export {
  type KafkaProducer,
  type KafkaProducerOptions,
  kafkaProducer,
} from './producer/producer.ts'
