import { CircuitGate, closedCircuit } from '../core/circuit.ts'
import { type Middleware, step } from '../handler/middleware.ts'
import { checkOptions, is } from '../settings/check-options.ts'

export interface CircuitBreakerOptions {
  /** Records that fail with no success between them before the circuit opens. Default: 5. */
  failures?: number
  /** How long an outage is waited out before records are given up. Default: 15 minutes. */
  holdMs?: number
  /** While open, one record runs this often. Default: 10 seconds. */
  probeIntervalMs?: number
}

/** Leaves records in Kafka while a dependency is down, instead of dead-lettering them all. */
export function circuitBreaker(options: CircuitBreakerOptions = {}): Middleware {
  checkOptions('circuitBreaker', options, {
    failures: is.integer(1),
    holdMs: is.integer(0),
    probeIntervalMs: is.integer(1),
  })
  const { failures = 5, holdMs = 15 * 60_000, probeIntervalMs = 10_000 } = options
  const circuit = closedCircuit()
  return step(
    'circuitBreaker',
    ({ budget }) => new CircuitGate(circuit, { failures, holdMs, probeIntervalMs }, budget),
  )
}
