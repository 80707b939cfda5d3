import type { Budget } from './budget.ts'

export interface Outage {
  readonly since: number
  readonly probedAt: number
}

export interface CircuitRule {
  /** Different records that fail with no success between them. */
  readonly failures: number
  readonly holdMs: number
  readonly probeIntervalMs: number
}

/** What is known about the dependency. Unlike an invocation's state, it outlives invocations. */
export interface Circuit {
  outage: Outage | undefined
  /** The records that failed since the last success. */
  readonly failing: Set<string>
  /** When records first failed, whatever has succeeded since. */
  readonly firstFailures: Map<string, number>
  succeededAt: number
}

export const closedCircuit = (): Circuit => ({
  outage: undefined,
  failing: new Set(),
  firstFailures: new Map(),
  succeededAt: 0,
})

const MAX_FIRST_FAILURES = 10_000

/** Leave for one record to run. The first report counts, and `leave` must always follow. */
export interface Pass {
  /** False once the circuit has opened, unless this record is its probe. */
  isValid(): boolean
  /** False while an outage is being waited out. */
  mayBlame(): boolean
  succeed(): void
  /** Resolves to whether the record may be given up. */
  fail(recordName: string): Promise<boolean>
  leave(): void
}

/** One batch's way through the circuit. */
export class CircuitGate {
  readonly #circuit: Circuit
  readonly #rule: CircuitRule
  readonly #budget: Budget
  #queue: ((pass: Pass | undefined) => void)[] = []
  #undecided: ((mayGiveUp: boolean) => void)[] = []
  #running = 0
  #isProbing = false
  /** The batch has seen the outage for itself, so it ends instead of paying to wait. */
  #isHalted = false

  constructor(circuit: Circuit, rule: CircuitRule, budget: Budget) {
    this.#circuit = circuit
    this.#rule = rule
    this.#budget = budget
  }

  get outage(): Outage | undefined {
    return this.#circuit.outage
  }

  /** `stored` is the outage that an earlier delivery, perhaps in another environment, ran into. */
  admit(stored: Outage | undefined): Pass | Promise<Pass | undefined> {
    const circuit = this.#circuit
    if (stored && stored.probedAt > (circuit.outage?.probedAt ?? circuit.succeededAt)) {
      circuit.outage = {
        ...stored,
        since: Math.min(stored.since, circuit.outage?.since ?? Infinity),
      }
    }
    if (!circuit.outage) return this.#issue(false)
    return new Promise((resolve) => {
      this.#queue.push(resolve)
      void this.#advance()
    })
  }

  async #advance(): Promise<void> {
    const { clock, work } = this.#budget
    const circuit = this.#circuit
    if (this.#queue.length === 0 || (this.#isProbing && circuit.outage)) return
    if (!circuit.outage) {
      for (const resolve of this.#queue.splice(0)) resolve(this.#issue(false))
      return
    }
    const dueAt = circuit.outage.probedAt + this.#rule.probeIntervalMs
    const delayMs = Math.max(0, dueAt - clock.now())
    if (this.#isHalted || work.passed || (delayMs > 0 && dueAt >= this.#budget.waitsUntil())) {
      for (const resolve of this.#queue.splice(0)) resolve(undefined)
      return
    }
    this.#isProbing = true
    await work.sleep(delayMs)
    // Any lane, so that one bad record cannot keep the circuit open for healthy ones.
    const [probe] = this.#queue.splice(Math.floor(clock.random() * this.#queue.length), 1)
    if (probe) probe(this.#issue(true))
    else this.#isProbing = false
  }

  #issue(isProbe: boolean): Pass {
    const { clock } = this.#budget
    const circuit = this.#circuit
    let hasLeft = false
    this.#running++
    const mayBlame = () =>
      !circuit.outage || (isProbe && clock.now() - circuit.outage.since >= this.#rule.holdMs)
    const leave = () => {
      if (hasLeft) return
      hasLeft = true
      if (isProbe) this.#isProbing = false
      if (--this.#running === 0) this.#decide(!circuit.outage)
      void this.#advance()
    }
    return {
      isValid: () => isProbe || !circuit.outage,
      mayBlame,
      leave,
      succeed: () => {
        circuit.outage = undefined
        circuit.succeededAt = clock.now()
        circuit.failing.clear()
        this.#isHalted = false
        this.#decide(true)
        leave()
      },
      fail: (recordName) => {
        const now = clock.now()
        if (this.#hasFailedThroughHold(recordName, now)) {
          leave()
          return Promise.resolve(true)
        }
        if (!circuit.outage && circuit.failing.add(recordName).size < this.#rule.failures) {
          // Whether this is a bad record or the start of an outage shows in those still running.
          const verdict = new Promise<boolean>((resolve) => this.#undecided.push(resolve))
          leave()
          return verdict
        }
        circuit.outage = { since: circuit.outage?.since ?? now, probedAt: now }
        const mayGiveUp = mayBlame()
        if (!mayGiveUp) this.#isHalted = true
        this.#decide(false)
        leave()
        return Promise.resolve(mayGiveUp)
      },
    }
  }

  /** Each success elsewhere starts the hold anew, so such a record would otherwise wait for good. */
  #hasFailedThroughHold(recordName: string, now: number): boolean {
    const { firstFailures, succeededAt } = this.#circuit
    const since = firstFailures.get(recordName) ?? now
    // Most recent last, so that the records that are long gone are forgotten first.
    firstFailures.delete(recordName)
    firstFailures.set(recordName, since)
    const [oldest = ''] = firstFailures.keys()
    if (firstFailures.size > MAX_FIRST_FAILURES) firstFailures.delete(oldest)
    return succeededAt > since && now - since >= this.#rule.holdMs
  }

  #decide(mayGiveUp: boolean): void {
    for (const resolve of this.#undecided.splice(0)) resolve(mayGiveUp)
  }
}
