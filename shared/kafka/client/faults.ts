import { isKitError, KitError } from '../../errors/kit-error.ts'
import { isObject } from '../../settings/check-options.ts'

const REMEDIES = {
  KAFKA_DNS_FAILED:
    'Check the broker addresses, and that the function is in a VPC that can resolve them.',
  KAFKA_REFUSED: "Check the port, that the broker is up, and the broker's advertised listeners.",
  KAFKA_SILENT:
    "Check security groups and routes to the broker's port, whether it expects TLS, and its load.",
  KAFKA_DISCONNECTED:
    'Check that the TLS and authentication settings are those of this port, and that the broker ' +
    'is not restarting.',
  KAFKA_TLS_FAILED:
    'Check that this port speaks TLS, the certificate authority, the host name in the ' +
    "broker's certificate and, for mTLS, the client certificate.",
  KAFKA_SASL_FAILED:
    'Check the authentication method and the secret or, for IAM, kafka-cluster:Connect.',
  KAFKA_NOT_AUTHORIZED: "Check the principal's ACLs, or the role's kafka-cluster:* actions.",
  KAFKA_UNKNOWN_TOPIC: 'Check its name, and create it: topics are never created by using them.',
  KAFKA_JOIN_TIMED_OUT:
    'A broker waits group.initial.rebalance.delay.ms (3 s) for an empty group, and a session ' +
    'timeout for a member that died. If this repeats, give the function a longer timeout.',
  KAFKA_UNAVAILABLE: "It should pass. If it does not, check the cluster's health.",
  KAFKA_REJECTED: "Check the settings of the client and the topic against the broker's.",
} as const

export type FaultCode = keyof typeof REMEDIES

const LASTING: readonly FaultCode[] = [
  'KAFKA_TLS_FAILED',
  'KAFKA_SASL_FAILED',
  'KAFKA_NOT_AUTHORIZED',
  'KAFKA_REJECTED',
]

interface Details {
  cause?: unknown
  type?: string
  isCut?: boolean
}

/** What went wrong between the client and the cluster. No record is to blame for it. */
export class Fault extends KitError {
  readonly isTransient: boolean
  /** The name of the broker's error code. */
  readonly type: string | undefined
  /** The time ran out before the broker had had its fair share. */
  readonly isCut: boolean

  constructor(code: FaultCode, problem: string, { type, isCut = false, ...rest }: Details = {}) {
    super(code, `${problem}. ${REMEDIES[code]}`, { ...rest, handling: 'hold' })
    this.isTransient = !LASTING.includes(code)
    this.type = type
    this.isCut = isCut
  }
}

/** The name of the broker's error code behind an error, if there is one. */
export const typeOf = (error: unknown): string | undefined =>
  error instanceof Fault ? error.type : undefined

/** Text from a broker or a library, made fit for one line of a log or a terminal. */
export const quote = (text: unknown): string =>
  String(text)
    .replace(/[^\x20-\x7e]+/g, ' ')
    .trim()
    .slice(0, 300)

const DNS_CODE = /^(ENOTFOUND|EAI_|ENODATA)/
const REFUSED_CODE = /^(ECONNREFUSED|EHOSTUNREACH|ENETUNREACH|EADDRNOTAVAIL)$/
const TLS_CODE = /^ERR_(SSL|TLS|OSSL)|CERT|^UNABLE_TO_|^EPROTO$/
const CLOSED = /Closed connection|Connection closed|Connection error|Not connected/
const SILENCE = /timed out|timeout|Broker not connected/i
// Group errors are no reason to give up, though kafkajs does not mark them as retriable.
const PASSING_TYPE = /^(REBALANCE_IN_PROGRESS|UNKNOWN_MEMBER_ID|ILLEGAL_GENERATION)$|COORDINATOR/

/**
 * Names the real cause of an error from kafkajs or a socket. `broker` and `subject` are phrases
 * such as `the broker b-1:9098` and `the topic "orders"`.
 */
export function toFault(error: unknown, broker = 'the broker', subject = 'the request'): KitError {
  if (isKitError(error)) return error
  const root = rootOf(error)
  const code = typeof root.code === 'string' ? root.code : ''
  const message = quote(root.message)
  const type = typeof root.type === 'string' ? root.type : undefined
  const fault = (name: FaultCode, problem: string) =>
    new Fault(name, problem.replace(/^./, (first) => first.toUpperCase()).replace(/\.$/, ''), {
      cause: error,
      type,
    })

  if (DNS_CODE.test(code)) {
    return fault('KAFKA_DNS_FAILED', `the name of ${broker} does not resolve (${code})`)
  }
  if (REFUSED_CODE.test(code)) {
    return fault('KAFKA_REFUSED', `the connection to ${broker} was refused (${code})`)
  }
  if (TLS_CODE.test(code) || message.includes('before secure TLS connection')) {
    return fault('KAFKA_TLS_FAILED', `TLS with ${broker} failed (${code})`)
  }
  if (type?.endsWith('AUTHORIZATION_FAILED')) {
    return fault('KAFKA_NOT_AUTHORIZED', `${broker} denied access for ${subject} (${type})`)
  }
  if (type === 'UNKNOWN_TOPIC_OR_PARTITION') {
    const what = subject.startsWith('the topic') ? subject : 'the topic'
    return fault('KAFKA_UNKNOWN_TOPIC', `${what} does not exist`)
  }
  if (type && !type.includes('SASL')) {
    const willPass = root.retriable === true || PASSING_TYPE.test(type)
    const name = willPass ? 'KAFKA_UNAVAILABLE' : 'KAFKA_REJECTED'
    return fault(name, `${broker} answered ${type} for ${subject}`)
  }
  if (code === 'ETIMEDOUT' || SILENCE.test(message)) {
    return fault('KAFKA_SILENT', `${broker} did not answer`)
  }
  // kafkajs calls whatever interrupts authentication an authentication failure.
  if (/^E[A-Z]+$/.test(code) || CLOSED.test(message)) {
    return fault('KAFKA_DISCONNECTED', `${broker} closed the connection`)
  }
  if (type || String(root.name).includes('SASL')) {
    return fault('KAFKA_SASL_FAILED', `authentication with ${broker} failed: ${message}`)
  }
  const name = /NotFound|NotLoaded|NoBroker/.test(`${root.name}`) ? 'UNAVAILABLE' : 'REJECTED'
  return fault(`KAFKA_${name}`, `${subject} to ${broker} failed (${quote(root.name)})`)
}

function rootOf(error: unknown): Record<string, unknown> {
  let root = isObject(error) ? error : {}
  for (let depth = 0; depth < 10; depth++) {
    const inner: unknown = Array.isArray(root.errors) ? root.errors[0] : root.cause
    if (!isObject(inner)) break
    root = inner
  }
  return root
}
