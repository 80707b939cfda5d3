import { type Effect, unexplainedRepeats } from '../../support/guarantees.ts'
import { type Cause, causesOf, isDeath, lostItsLease, sendsInDoubt } from './causes.ts'
import type { Deed, History } from './history.ts'

export interface Repeat {
  id: string
  /** Undefined if no fault explains it within its bound. */
  cause: Cause | undefined
}

/**
 * Matches each repeat with a fault. An effect or a send can pay for one repeat only, and the
 * guarantee's checker keeps each fault to its bound.
 */
export function judgeRepeats(history: History): Repeat[] {
  const charged = new Map<string, Effect[]>()

  function charge(cause: Cause, { lane, offset, record, line }: Deed): boolean {
    const { invocation } = cause.life.start
    const account = `${invocation} ${isDeath(cause) ? 'death' : cause.name}`
    const effect = { id: `${line}`, lane, offset, invocation }
    const effects = [...(charged.get(account) ?? []), effect, effect]
    const maxPerFault = isDeath(cause) ? 2 * record.consumer.concurrency : undefined
    if (unexplainedRepeats(effects, { hadFault: () => true, maxPerFault }).length > 0) return false
    charged.set(account, effects)
    return true
  }

  return [...history.deedsOf.values()].flatMap((deeds) => {
    const spent = new Set<Deed>()

    function explain(repeat: Deed, earlier: Deed[]): Cause | undefined {
      // An invocation that was overtaken can be the second to have the effect.
      const isStraggler = repeat.ignoredSignal || lostItsLease(repeat.life, history)
      for (const deed of isStraggler ? [...earlier, repeat] : earlier) {
        const cause = !spent.has(deed) && causesOf(deed, history).find((one) => charge(one, deed))
        if (!cause) continue
        spent.add(deed)
        return cause
      }
      const isAcrossQueue = earlier.some(({ life }) => life.start.role !== repeat.life.start.role)
      return isAcrossQueue
        ? sendsInDoubt(repeat, history).find((one) => charge(one, repeat))
        : undefined
    }

    return deeds.slice(1).map((repeat, index) => ({
      id: repeat.record.id,
      cause: explain(repeat, deeds.slice(0, index + 1)),
    }))
  })
}
