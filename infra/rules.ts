import { Token } from 'aws-cdk-lib'
import { KitError } from '../shared/errors/kit-error.ts'
import { isObject, type Rule } from '../shared/settings/check-options.ts'
import { TOPIC_NAME } from '../shared/settings/limits.ts'

/** Rules for the options of constructs. CDK's classes are told by shape: a project may hold two CDKs. */
export const isA = {
  resource: (attribute: string, expected: string): Rule => ({
    expected,
    accepts: (value) => isObject(value) && attribute in value,
  }),
  duration: (minSeconds: number, maxSeconds: number, remedy = ''): Rule => ({
    expected: `a Duration of whole seconds, from ${minSeconds} to ${maxSeconds}${remedy}`,
    accepts(value) {
      const seconds = secondsOf(value)
      return Number.isInteger(seconds) && seconds >= minSeconds && seconds <= maxSeconds
    },
  }),
  listOf: (item: Rule, expected: string): Rule => ({
    expected,
    accepts: (value) => Array.isArray(value) && value.length > 0 && value.every(item.accepts),
  }),
  either: (first: Rule, second: Rule): Rule => ({
    expected: `${first.expected}, or ${second.expected}`,
    accepts: (value) => first.accepts(value) || second.accepts(value),
  }),
  /** A token passes, since its value is known only to CloudFormation. */
  textLike: (pattern: RegExp, expected: string): Rule => ({
    expected,
    accepts: (value) =>
      typeof value === 'string' && (Token.isUnresolved(value) || pattern.test(value)),
  }),
}

export const TOPIC = isA.textLike(
  TOPIC_NAME,
  'the name of one topic: 1 to 249 letters, digits, ".", "_" or "-"',
)

export const TOPICS = isA.listOf(TOPIC, 'a list of one or more topic names')

export const SECRET = isA.resource('secretArn', 'a secret of Secrets Manager')

function secondsOf(value: unknown): number {
  if (!isObject(value) || typeof value.toSeconds !== 'function') return Number.NaN
  if (typeof value.isUnresolved === 'function' && value.isUnresolved()) return Number.NaN
  return value.toSeconds({ integral: false })
}

/** Stops the synthesis. `owner` is the path of the construct, or the name of the factory. */
export function refuse(owner: string, code: string, message: string): never {
  throw new KitError(code, `${owner}: ${message}`)
}
