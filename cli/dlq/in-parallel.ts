/** Runs a task for each item, `limit` at a time. After a failure it starts no more, and waits. */
export async function inParallel<Item>(
  items: Iterable<Item>,
  limit: number,
  task: (item: Item) => Promise<void>,
): Promise<void> {
  const shared = items[Symbol.iterator]()
  const errors: unknown[] = []
  const work = async () => {
    for (let next = shared.next(); !next.done && errors.length === 0; next = shared.next()) {
      await task(next.value).catch((error: unknown) => errors.push(error))
    }
  }
  await Promise.all(Array.from({ length: limit }, work))
  if (errors.length > 0) throw errors[0]
}
