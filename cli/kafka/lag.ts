import type { Cluster } from '../../shared/kafka/client/cluster.ts'
import { committedOffsets, offsetsAt } from '../../shared/kafka/client/offsets.ts'
import { type Attempt, persist } from '../../shared/kafka/client/persist.ts'
import { KAFKA_ENV } from '../../shared/settings/kafka-environment.ts'
import { defineCommand, EXIT } from '../command/command.ts'
import { flag, usageError } from '../command/flags.ts'
import { CONNECTION_FLAGS, checkTopic, connectionFromFlags } from './connection-flags.ts'
import { withCluster } from './with-cluster.ts'

export const command = defineCommand({
  description: "Prints a consumer group's lag for each partition of a topic. It changes nothing.",
  flags: {
    ...CONNECTION_FLAGS,
    topic: flag.text('NAME', `The topic (default: ${KAFKA_ENV.topic})`),
    group: flag.text('ID', `The consumer group (default: ${KAFKA_ENV.groupId})`),
  },
  examples: ['lag --brokers localhost:9092 --topic orders --group billing'],
  async run({ flags, terminal, signal }) {
    const topic = checkTopic(flags.topic ?? required('--topic NAME', KAFKA_ENV.topic))
    const group = flags.group ?? required('--group ID', KAFKA_ENV.groupId)
    const connection = await connectionFromFlags(flags, signal)
    const partitions = await withCluster(connection, signal, (cluster, limits) =>
      persist(limits, (attempt) => measure(cluster, topic, group, attempt)),
    )
    const lag = partitions.reduce((sum, row) => sum + row.lag, 0)
    terminal.json({ topic, group, lag, partitions })
    const rows = partitions.map((row) => [row.partition, row.committed ?? '-', row.end, row.lag])
    terminal.table([...rows, ['all', '', '', lag]], ['partition', 'committed', 'end', 'lag'])
    if (partitions.every(({ committed }) => committed === null)) {
      terminal.note(`The group "${group}" has committed nothing for this topic. Check its name.`)
    }
    for (const { partition, committed, start, end } of partitions) {
      if (committed === null || (committed >= start && committed <= end)) continue
      terminal.note(`Partition ${partition} holds ${start} to ${end}, and ${committed} is outside.`)
    }
    return EXIT.ok
  },
})

function required(usage: string, variable: string): string {
  const value = process.env[variable]
  if (value) return value
  throw usageError(`${usage} is required, unless ${variable} is set.`)
}

async function measure(cluster: Cluster, topic: string, groupId: string, attempt: Attempt) {
  const partitions = [...(await cluster.leaders(topic, attempt)).keys()]
  // Before the ends, so that a busy group is never ahead of them.
  const offsets = await committedOffsets(cluster, { groupId, topic, partitions }, attempt)
  const starts = await offsetsAt(cluster, { topic, partitions }, 'earliest', attempt)
  const ends = await offsetsAt(cluster, { topic, partitions }, 'latest', attempt)
  return partitions.map((partition) => {
    const committed = offsets.get(partition) ?? null
    const [start, end] = [starts.get(partition) ?? 0, ends.get(partition) ?? 0]
    // With no usable offset, all that the partition holds is still to be read.
    const next = committed === null || committed > end ? start : Math.max(start, committed)
    return { partition, committed, start, end, lag: end - next }
  })
}
