import type { Chance } from '../chance.ts'
import type { Setting } from '../function.ts'
import type { FaultKind, Role } from '../journal.ts'

export type Service = 'table' | 'queue' | 'bucket'

/** A signal to the process, set off by one of its requests. */
export interface Blow {
  kind: 'kill' | 'freeze'
  request: number
  /** At 0 it comes while that request is on its way. */
  delayMs: number
  /** When a frozen process goes on: that long after the freeze, or after its timeout. */
  thaw: { after: 'freeze' | 'timeout'; delayMs: number }
}

/** Trouble for a run of requests. */
export interface Burst {
  kind: 'throttle' | 'lostResponse' | 'lateRequest' | 'partialBatch'
  /** Undefined for all of them. */
  service: Service | undefined
  /** Requests that pass before it begins, and that it then hits. */
  skips: number
  hits: number
  /** Below 1, some requests in between get through. */
  density: number
}

/** The faults that lie in wait for one invocation. Only those that strike are counted. */
export interface Plan {
  blow?: Blow
  burst?: Burst
  hang?: Setting['hang']
  skewMs: number
}

export const CALM: Plan = { skewMs: 0 }

const RATES: Record<FaultKind, number> = {
  kill: 0.1,
  freeze: 0.04,
  overlap: 0.1,
  redelivery: 0.05,
  throttle: 0.09,
  lostResponse: 0.09,
  lateRequest: 0.08,
  partialBatch: 0.12,
  skew: 0.03,
  hang: 0.04,
}
/** The worker has many more invocations, and smaller ones. */
const WORKER_FACTOR = 0.3
const OVERDUE_RATE = 0.3

/** Draws faults for one mapping. A kind that has yet to strike there comes more often. */
export class Faults {
  readonly #chance: Chance
  readonly #role: Role
  readonly #hasStruck: (kind: FaultKind) => boolean

  constructor(chance: Chance, role: Role, hasStruck: (kind: FaultKind) => boolean) {
    this.#chance = chance
    this.#role = role
    this.#hasStruck = hasStruck
  }

  draws(kind: FaultKind): boolean {
    const rate = this.#hasStruck(kind) ? RATES[kind] : OVERDUE_RATE
    return this.#chance.happens(this.#role === 'worker' ? rate * WORKER_FACTOR : rate)
  }

  /** `isSecond`: it joins an invocation that is under way, where a wrong clock does most harm. */
  plan({
    records,
    timeoutMs,
    isSecond,
  }: {
    records: number
    timeoutMs: number
    isSecond: boolean
  }): Plan {
    const chance = this.#chance
    const isSkewed = this.draws('skew') || (isSecond && chance.happens(0.5))
    const when = chance.pick('beforeEffect', 'afterEffect', 'ignoringSignal' as const)
    return {
      blow: this.#blow(),
      burst: this.#burst(),
      hang: this.draws('hang') ? { call: chance.between(1, records), when } : undefined,
      skewMs: isSkewed ? chance.between(500, 2 * timeoutMs) * chance.pick(1, 1, -1) : 0,
    }
  }

  #blow(): Blow | undefined {
    const chance = this.#chance
    const kind = this.#oneOf('kill', 'freeze')
    if (!kind) return undefined
    return {
      kind,
      request: chance.between(1, chance.pick(4, 12, 30)),
      delayMs: chance.pick(0, chance.between(1, 20)),
      thaw: { after: chance.pick('freeze', 'timeout'), delayMs: chance.between(20, 1200) },
    }
  }

  #burst(): Burst | undefined {
    const chance = this.#chance
    const kind = this.#oneOf('throttle', 'lostResponse', 'lateRequest', 'partialBatch')
    if (!kind) return undefined
    const service =
      kind === 'partialBatch'
        ? 'queue'
        : chance.pick<Service | undefined>('table', 'table', 'queue', 'bucket', undefined)
    const skips = chance.between(0, service === 'queue' || service === 'bucket' ? 1 : 10)
    const hits = chance.pick(1, 2, 8, Number.POSITIVE_INFINITY)
    return { kind, service, skips, hits, density: chance.pick(1, 1, 0.4) }
  }

  #oneOf<Kind extends FaultKind>(...kinds: Kind[]): Kind | undefined {
    const drawn = kinds.filter((kind) => this.draws(kind))
    return drawn.length > 0 ? this.#chance.pick(...drawn) : undefined
  }
}
