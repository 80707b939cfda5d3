import { invocation } from './world.ts'

/** A handler under the fake clock that notes which offsets it finished. */
export function recorder(behave = (_record, _context) => undefined, { durationMs = 10 } = {}) {
  const started = []
  const finished = []
  const handler = async (record, context) => {
    started.push(record.offset)
    await invocation().sleep(durationMs, context.signal)
    await behave(record, context)
    finished.push(record.offset)
  }
  return { handler, started, finished }
}

export const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index)

/** Records with the offsets 0, 1, 2 and so on, on the given keys in turn. */
export const records = (count, keys = count) =>
  range(count).map((offset) => ({ offset, key: `k${offset % keys}`, value: { offset } }))

export const outcomesOf = ({ results }) => results.map(({ outcome }) => outcome)
export const reasonsOf = ({ results }) => results.map(({ reason }) => reason)

export function fail(error = new Error('unavailable')): never {
  throw error
}
