import { KitError } from '../../shared/errors/kit-error.ts'
import { is, type Rule } from '../../shared/settings/check-options.ts'

export interface Flag<Value> {
  readonly help: string
  /** Stands for the value in the help. A flag without one takes no value. */
  readonly placeholder?: string
  /** Gets one text for each time that the flag was given. */
  read(given: readonly string[], name: string): Value
}

/** The command line is wrong, which gives exit status 2. */
export const usageError = (message: string): KitError => new KitError('USAGE', message)

function single<Value>(
  placeholder: string,
  help: string,
  rule: Rule,
  convert: (text: string) => Value,
): Flag<Value | undefined> {
  return {
    help,
    placeholder,
    read([text, ...more], name) {
      if (text === undefined) return undefined
      if (more.length > 0) throw usageError(`${name} can be given only once.`)
      const value = convert(text)
      if (rule.accepts(value)) return value
      throw usageError(`${name} must be ${rule.expected}, not "${text}".`)
    },
  }
}

export const flag = {
  boolean: (help: string): Flag<boolean> => ({ help, read: (given) => given.length > 0 }),

  text: (placeholder: string, help: string) => single(placeholder, help, is.text, String),

  integer: (placeholder: string, help: string, min: number, max?: number) =>
    single(placeholder, help, is.integer(min, max), (text) =>
      /^-?\d+$/.test(text) ? Number(text) : Number.NaN,
    ),

  choice: <const Choice extends string>(choices: readonly Choice[], help: string) =>
    single(choices.join('|'), help, is.oneOf(...choices), (text) =>
      choices.find((choice) => choice === text),
    ),

  /** One that may be repeated. */
  list: (placeholder: string, help: string): Flag<readonly string[]> => ({
    help,
    placeholder,
    read: (given) => given,
  }),

  required: <Value>(base: Flag<Value | undefined>): Flag<Value> => ({
    ...base,
    help: `${base.help} (required)`,
    read(given, name) {
      const value = base.read(given, name)
      if (value !== undefined) return value
      throw usageError(`${name} ${base.placeholder} is required.`)
    },
  }),

  withDefault: <Value>(fallback: NoInfer<Value>, base: Flag<Value | undefined>): Flag<Value> => ({
    ...base,
    help: `${base.help} (default: ${fallback})`,
    read: (given, name) => base.read(given, name) ?? fallback,
  }),
}
