import type { Entry } from '../journal.ts'
import type { Produced } from '../world/topic.ts'
import { judgeBlame, judgeEndings } from './conduct.ts'
import { readHistory } from './history.ts'
import { judgeLosses } from './losses.ts'
import { judgeOrder, judgeOverlaps } from './order.ts'
import { judgeRepeats } from './repeats.ts'

export type Verdict = ReturnType<typeof judge>

/** Judges a run by its journal. `isDrained` is false for one that was cut short. */
export function judge(entries: readonly Entry[], records: Map<string, Produced>, isDrained = true) {
  const history = readHistory(entries, records)
  const { reordered, excepted } = judgeOrder(history)
  const repeats = judgeRepeats(history)
  return {
    violations: {
      lost: judgeLosses(history, isDrained),
      reordered,
      unexplained: repeats.filter(({ cause }) => !cause).map(({ id }) => id),
      overlapping: judgeOverlaps(history),
      blamed: judgeBlame(history),
      failed: judgeEndings(history),
    },
    excepted,
    repeats,
  }
}
