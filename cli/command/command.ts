import { parseArgs } from 'node:util'
import type { Terminal } from '../terminal/terminal.ts'
import { type Flag, flag, usageError } from './flags.ts'

export const EXIT = { ok: 0, failed: 1, usage: 2 } as const

export type Flags = Readonly<Record<string, Flag<unknown>>>

export type FlagValues<Declared extends Flags> = {
  readonly [Name in keyof Declared]: ReturnType<Declared[Name]['read']>
}

export interface Session {
  readonly terminal: Terminal
  /** Aborted by Ctrl-C or SIGTERM. The command then cleans up, and returns or throws. */
  readonly signal: AbortSignal
}

export interface Definition<Declared extends Flags> {
  readonly description: string
  /** The names of the positional arguments. An optional one is in brackets: `[FILE]`. */
  readonly operands?: readonly string[]
  /** By camel-case name: `dryRun` is `--dry-run`. Every command also has `--json` and `--help`. */
  readonly flags: Declared
  /** Each without the program's name. */
  readonly examples?: readonly string[]
  /** Resolves to the exit status. */
  run(input: Session & { flags: FlagValues<Declared>; operands: string[] }): Promise<number>
}

export interface Command extends Omit<Definition<Flags>, 'run'> {
  run(args: string[], session: Session): Promise<number>
}

const COMMON_FLAGS = {
  json: flag.boolean('Print one JSON object on standard output'),
  help: flag.boolean('Show this help'),
}

export const flagName = (key: string): string =>
  `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`

export function defineCommand<Declared extends Flags>(definition: Definition<Declared>): Command {
  const flags = { ...definition.flags, ...COMMON_FLAGS }
  return {
    ...definition,
    flags,
    async run(args, session) {
      const { values, operands } = parse(args, flags)
      checkOperands(operands, definition.operands ?? [])
      return definition.run({ ...session, flags: values as FlagValues<Declared>, operands })
    },
  }
}

function parse(args: string[], flags: Flags) {
  const known = new Map(
    Object.entries(flags).map(([key, flag]) => [
      flagName(key),
      { key, flag, given: [] as string[] },
    ]),
  )
  const options = Object.fromEntries(
    Array.from(known, ([name, { flag }]) => [
      name.slice(2),
      { type: flag.placeholder ? ('string' as const) : ('boolean' as const) },
    ]),
  )
  // Not strict, because its own errors do not say which flags there are.
  const { tokens, positionals } = parseArgs({ args, options, strict: false, tokens: true })
  for (const token of tokens) {
    if (token.kind !== 'option') continue
    const { rawName, value, inlineValue } = token
    const entry = known.get(rawName)
    if (!entry) {
      throw usageError(
        `There is no flag ${rawName}. The flags are: ${[...known.keys()].join(', ')}.`,
      )
    }
    const { placeholder } = entry.flag
    if (!placeholder && value !== undefined) throw usageError(`${rawName} takes no value.`)
    if (placeholder && (value === undefined || (!inlineValue && value.startsWith('--')))) {
      throw usageError(`${rawName} needs a value: ${rawName} ${placeholder}.`)
    }
    entry.given.push(value ?? '')
  }
  const values = Array.from(known, ([name, { key, flag, given }]) => [key, flag.read(given, name)])
  return { values: Object.fromEntries(values), operands: positionals }
}

function checkOperands(given: readonly string[], names: readonly string[]): void {
  const missing = names.filter((name) => !name.startsWith('[')).slice(given.length)
  if (missing.length > 0) throw usageError(`Missing: ${missing.join(' ')}.`)
  if (given.length > names.length) throw usageError(`Unexpected argument "${given[names.length]}".`)
}
