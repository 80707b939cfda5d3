import { lostRecords } from '../../support/guarantees.ts'
import type { History } from './history.ts'

/** Records that were acknowledged before they were safe, or that never had their effect intact. */
export function judgeLosses(history: History, isDrained: boolean): string[] {
  const { records, lives, deedsOf, sendsOf } = history
  const hadEffect = (id: string, line: number) =>
    (deedsOf.get(records.get(id)?.identity ?? '') ?? []).some(
      (deed) => deed.line < line && deed.checksum === deed.record.checksum,
    )
  const effectsBefore = (ids: string[], line: number) =>
    ids.filter((id) => hadEffect(id, line)).map((id) => ({ id }))

  const lost = history.acknowledgements.flatMap(({ invocation, ids, line }) => {
    // The message that a worker deletes cannot be what keeps its record safe.
    const isWorker = lives.get(invocation)?.start.role === 'worker'
    const queued = ids.filter((id) =>
      sendsOf.get(id)?.some((sent) => sent.line < line && (!isWorker || sent.queue !== 'offload')),
    )
    return lostRecords({ acknowledged: ids, effects: effectsBefore(ids, line), queued })
  })
  // Once the queues are empty and the dead letters replayed, only an effect will do.
  const all = isDrained ? [...records.keys()] : []
  const effects = effectsBefore(all, Number.POSITIVE_INFINITY)
  return [...new Set([...lost, ...lostRecords({ acknowledged: all, effects })])]
}
