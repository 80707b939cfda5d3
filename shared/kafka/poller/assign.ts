export interface Subscriber {
  readonly memberId: string
  readonly topics: readonly string[]
}

/** Java's `range` assignment, which its consumers and librdkafka's offer by default. */
export function assignRanges(
  members: readonly Subscriber[],
  partitionCounts: ReadonlyMap<string, number>,
): Map<string, Record<string, number[]>> {
  const shareOf = (memberId: string, topic: string): [string, number[]] => {
    const count = partitionCounts.get(topic) ?? 0
    const readers = members.filter(({ topics }) => topics.includes(topic))
    const rank = readers.filter((reader) => reader.memberId < memberId).length
    const startOf = (rank: number) =>
      rank * Math.floor(count / readers.length) + Math.min(rank, count % readers.length)
    const length = startOf(rank + 1) - startOf(rank)
    return [topic, Array.from({ length }, (_, index) => startOf(rank) + index)]
  }
  return new Map(
    members.map(({ memberId, topics }) => [
      memberId,
      Object.fromEntries(topics.map((topic) => shareOf(memberId, topic))),
    ]),
  )
}
