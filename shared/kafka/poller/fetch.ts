import type { Address } from '../client/apis.ts'
import { type Cluster, noLeader, topicSubject } from '../client/cluster.ts'
import { type Offsets, offsetsAt } from '../client/offsets.ts'
import type { Attempt } from '../client/persist.ts'
import { type Fetched, readBatches, unreadable } from '../wire/read-batches.ts'
import { fetchRequest } from '../wire/requests.ts'

const OFFSET_OUT_OF_RANGE = 1

export type FetchResult =
  | { kind: 'fetched'; fetched: Fetched; isAtEnd: boolean }
  /** The offset is gone, through retention or because the topic was recreated. */
  | { kind: 'outOfRange'; earliest: number }
  | { kind: 'failed'; error: unknown }

/** Fetches once from each partition's leader. A partition that fails does not fail the others. */
export async function fetchPartitions(
  cluster: Cluster,
  { topic, from, backlogCount }: { topic: string; from: Offsets; backlogCount: number },
  attempt: Attempt,
): Promise<Map<number, FetchResult>> {
  const results = new Map<number, FetchResult>()
  const fail = (partition: number, error: unknown) => {
    cluster.forget(topic)
    results.set(partition, { kind: 'failed', error })
  }

  async function fetchFrom(leader: Address | undefined, partitions: number[]): Promise<void> {
    if (!leader) throw noLeader(topic, partitions[0] ?? 0)
    const link = await cluster.linkTo(leader, attempt)
    const positions = partitions.map((partition) => ({
      topic,
      partition,
      offset: from.get(partition) ?? 0,
    }))
    const response = await link.exchange(fetchRequest(topic, positions, backlogCount), attempt)
    if (response.errorCode !== 0) throw link.faultOf(response.errorCode, topicSubject(topic))
    const answers = new Map(response.partitions.map((answer) => [answer.partition, answer]))
    const first = response.partitions.find(({ bytes }) => bytes.length > 0)
    for (const position of positions) {
      const { partition } = position
      const answer = answers.get(partition)
      try {
        if (answer?.errorCode === OFFSET_OUT_OF_RANGE) {
          const starts = await offsetsAt(
            cluster,
            { topic, partitions: [partition] },
            'earliest',
            attempt,
          )
          results.set(partition, { kind: 'outOfRange', earliest: starts.get(partition) ?? 0 })
        } else if (answer?.errorCode === 0) {
          const fetched = await readBatches(answer, position)
          const isAtEnd = fetched.nextOffset >= answer.stableOffset
          // A broker never cuts the first batch of its answer, so asking again would not help.
          if (answer === first && !isAtEnd && fetched.nextOffset === position.offset) {
            throw unreadable(position, new RangeError('Its length is wrong'))
          }
          results.set(partition, { kind: 'fetched', fetched, isAtEnd })
        } else {
          fail(partition, link.faultOf(answer?.errorCode ?? -1, topicSubject(topic)))
        }
      } catch (error) {
        fail(partition, error)
      }
    }
  }

  const byLeader = await cluster.byLeader(topic, [...from.keys()], attempt)
  await Promise.all(
    byLeader.map(([leader, partitions]) =>
      fetchFrom(leader, partitions).catch((error) => {
        for (const partition of partitions) fail(partition, error)
      }),
    ),
  )
  return results
}
