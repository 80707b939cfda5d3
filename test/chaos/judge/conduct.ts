import { RESERVE_MS } from '../consumers.ts'
import { lostItsLease } from './causes.ts'
import type { History, Life } from './history.ts'

/** Middy's own timeout strikes after a freeze. */
const EXPECTED_ERROR = /^(BATCH_UNFINISHED|TimeoutError):/
const KILLERS = ['dies', 'blocks', 'neverEnds']
const STRIKES = 2

/** Invocations that died or threw for a reason that the run did not give them. */
export function judgeEndings({ lives }: History): string[] {
  return [...lives].flatMap(([invocation, { end, killers }]) => {
    const isOdd =
      end?.how === 'crashed'
        ? killers.size === 0
        : end?.how === 'threw' && !EXPECTED_ERROR.test(end.error ?? '')
    return isOdd ? [`invocation ${invocation} ${end?.how}: ${end?.error}`] : []
  })
}

/** Records that were given up for killing the function, where only a neighbour can have. */
export function judgeBlame(history: History): string[] {
  const isSuspicious = (life: Life) =>
    life.faults.has('kill') ||
    life.failedWrites.length > 0 ||
    (life.killers.size === 0 &&
      (lostItsLease(life, history) || (life.end?.at ?? 0) >= life.start.timeoutAt - 2 * RESERVE_MS))

  return [...history.sendsOf].flatMap(([id, sends]) => {
    const blame = sends.find(({ reason }) => reason === 'killsFunction')
    if (!blame || KILLERS.includes(history.records.get(id)?.kind ?? '')) return []
    const trials = [...history.lives.values()].filter(
      (life) => life.start.line < blame.line && life.start.ids.includes(id) && isSuspicious(life),
    )
    return trials.length < STRIKES ? [id] : []
  })
}
