export type { KafkaAuthentication } from './cluster/authentication.ts'
export {
  KafkaCluster,
  type MskClusterOptions,
  type SelfManagedClusterOptions,
} from './cluster/kafka-cluster.ts'
export { KafkaConsumer, type KafkaConsumerProps } from './constructs/kafka-consumer.ts'
export { KafkaPoller, type KafkaPollerProps } from './constructs/kafka-poller.ts'
export type { Network } from './lambda/node-function.ts'
