import type { LambdaContext } from 'kafka-lambda-kit'
import { ensureTopics, type TopicSpec } from 'kafka-lambda-kit/kafka'

/** CloudFormation turns every number and boolean in a resource's properties into a string. */
interface TopicProperties {
  Name: string
  Partitions: string | number
  ReplicationFactor?: string | number
  Config?: Record<string, string | number | boolean>
}

interface ResourceEvent {
  RequestType: 'Create' | 'Update' | 'Delete'
  LogicalResourceId: string
  PhysicalResourceId?: string
  ResourceProperties: { Topics?: TopicProperties[] }
}

const toSpec = ({
  Name,
  Partitions,
  ReplicationFactor,
  Config = {},
}: TopicProperties): TopicSpec => ({
  name: Name,
  partitions: Number(Partitions),
  replicationFactor: ReplicationFactor === undefined ? undefined : Number(ReplicationFactor),
  config: Object.fromEntries(Object.entries(Config).map(([name, value]) => [name, `${value}`])),
})

/** For CDK's Provider framework. It creates missing topics, and never alters or deletes one. */
export async function handler(event: ResourceEvent, context: LambdaContext) {
  const PhysicalResourceId = event.PhysicalResourceId ?? `kafka-topics-${event.LogicalResourceId}`
  // It does not connect, so a stack can be destroyed even when its cluster is out of reach.
  if (event.RequestType === 'Delete') return { PhysicalResourceId }

  const { Topics } = event.ResourceProperties
  if (!Array.isArray(Topics)) {
    throw new Error('The resource needs the property Topics: a list of { Name, Partitions }.')
  }
  const wanted = Topics.map(toSpec)
  // A new cluster's network can take a while to let the function through.
  const ensured = await ensureTopics(wanted, { context, timeoutMs: 90_000 })
  for (const [index, topic] of ensured.entries()) {
    const differs = topic.partitions !== wanted[index]?.partitions
    const message = differs ? 'Topic left with another partition count' : 'Topic ready'
    console.log(JSON.stringify({ level: differs ? 'WARN' : 'INFO', message, ...topic }))
  }
  return { PhysicalResourceId }
}
