import { type Cluster, noLeader, topicSubject } from './cluster.ts'
import type { Attempt } from './persist.ts'

/** Offsets by partition. */
export type Offsets = Map<number, number>

/** Where a group without committed offsets begins. A time means the first record from then on. */
export type StartingPosition = 'earliest' | 'latest' | Date

const TIMESTAMPS = { earliest: -2, latest: -1 }

/** The offsets at a position. The end is that of committed transactions. */
export async function offsetsAt(
  cluster: Cluster,
  { topic, partitions }: { topic: string; partitions: readonly number[] },
  position: StartingPosition,
  attempt: Attempt,
): Promise<Offsets> {
  const timestamp = position instanceof Date ? position.getTime() : TIMESTAMPS[position]
  // Asked first, so that a record that is written between the two requests is not passed over.
  const offsets: Offsets =
    position instanceof Date
      ? await offsetsAt(cluster, { topic, partitions }, 'latest', attempt)
      : new Map()
  try {
    for (const [leader, led] of await cluster.byLeader(topic, partitions, attempt)) {
      if (!leader) throw noLeader(topic, led[0] ?? 0)
      const link = await cluster.linkTo(leader, attempt)
      const topics = [{ topic, partitions: led.map((partition) => ({ partition, timestamp })) }]
      const { responses } = await link.ask('ListOffsets', { topics }, attempt, topicSubject(topic))
      addOffsets(offsets, responses)
    }
    return offsets
  } catch (error) {
    cluster.forget(topic)
    throw error
  }
}

/** What a group has committed. A partition without an offset is left out. */
export async function committedOffsets(
  cluster: Cluster,
  { groupId, topic, partitions }: { groupId: string; topic: string; partitions: readonly number[] },
  attempt: Attempt,
): Promise<Offsets> {
  const topics = [{ topic, partitions: partitions.map((partition) => ({ partition })) }]
  const { responses } = await cluster.askCoordinator('OffsetFetch', { groupId, topics }, attempt)
  return addOffsets(new Map(), responses)
}

function addOffsets(
  offsets: Offsets,
  responses: { partitions: { partition: number; offset: string }[] }[],
): Offsets {
  for (const { partition, offset } of responses.flatMap(({ partitions }) => partitions)) {
    if (Number(offset) >= 0) offsets.set(partition, Number(offset))
  }
  return offsets
}
