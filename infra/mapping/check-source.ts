import { Token } from 'aws-cdk-lib'
import type { KafkaCluster } from '../cluster/kafka-cluster.ts'
import { refuse } from '../rules.ts'

const MAX_SERVERS = 10
const LABEL = /^[a-z\d]([a-z\d-]*[a-z\d])?$/i

/** Refuses a topic or brokers that Kafka allows and a mapping does not. */
export function checkSource(owner: string, cluster: KafkaCluster, topic: string): void {
  if (topic.length < 2 || topic.startsWith('.')) {
    refuse(
      owner,
      'INVALID_OPTION',
      'Lambda reads no "topic" that starts with a dot or has only one character. Use another ' +
        'name, or a KafkaPoller.',
    )
  }
  const { clusterArn, bootstrapServers = [] } = cluster
  if (clusterArn || Token.isUnresolved(bootstrapServers)) return
  const isHost = (server: string) =>
    Token.isUnresolved(server) ||
    server
      .replace(/:\d+$/, '')
      .split('.')
      .every((label) => LABEL.test(label))
  const isUnique = new Set(bootstrapServers).size === bootstrapServers.length
  if (bootstrapServers.length > MAX_SERVERS || !isUnique || !bootstrapServers.every(isHost)) {
    refuse(
      owner,
      'INVALID_OPTION',
      `Lambda takes up to ${MAX_SERVERS} different "bootstrapServers", whose names have only ` +
        'letters, digits, hyphens and dots. A few are enough to find the other brokers.',
    )
  }
}
