import { isKitError } from '../../shared/errors/kit-error.ts'
import { styled } from '../terminal/terminal.ts'
import { type Command, EXIT, type Session } from './command.ts'
import { usageError } from './flags.ts'
import { PROGRAM, printHelp, printOverview } from './help.ts'

export interface Entry {
  readonly summary: string
  /** Loaded on use, so that one command needs none of another's dependencies. */
  load(): Promise<{ command: Command }>
}

/** By name, which may be two words. */
export type Commands = Readonly<Record<string, Entry>>

const BAD_INPUT: unknown[] = ['USAGE', 'INVALID_INPUT', 'INPUT_TOO_LARGE']

/** The arguments that can be flags: those before `--`. */
export const flagsIn = (args: readonly string[]): readonly string[] =>
  args.includes('--') ? args.slice(0, args.indexOf('--')) : args

/** Runs the command that the arguments name, and resolves to its exit status. It never rejects. */
export async function dispatch(
  commands: Commands,
  args: string[],
  session: Session,
): Promise<number> {
  const { terminal, signal } = session
  const words = args[0] === 'help' ? [...args.slice(1), '--help'] : args
  const wantsHelp = flagsIn(words).some((word) => word === '--help' || word === '-h')
  const entries = Object.entries(commands)
  const found = entries.find(([name]) => name.split(' ').every((word, at) => word === words[at]))
  try {
    if (!found) return withoutCommand(entries, words[0], wantsHelp, session)
    const [name, { load }] = found
    const { command } = await load()
    if (!wantsHelp) return await command.run(words.slice(name.split(' ').length), session)
    printHelp(terminal, name, command)
    return EXIT.ok
  } catch (error) {
    const { code, message } = describe(error, signal)
    terminal.json({ error: { code, message } })
    terminal.note(styled('red', `${code}: `), message)
    if (code === 'USAGE') terminal.note(`See: ${PROGRAM} ${found ? `${found[0]} ` : ''}--help`)
    return BAD_INPUT.includes(code) ? EXIT.usage : EXIT.failed
  } finally {
    terminal.endProgress()
  }
}

function withoutCommand(
  entries: [string, Entry][],
  first: string | undefined,
  wantsHelp: boolean,
  { terminal }: Session,
): number {
  const group = entries.filter(([name]) => name.startsWith(`${first} `))
  const offered = group.length > 0 ? group : entries
  const isUnknown = first !== undefined && !first.startsWith('-') && group.length === 0
  if (isUnknown || (first !== undefined && !wantsHelp)) {
    const problem = isUnknown ? `There is no command "${first}".` : 'Name a command first.'
    throw usageError(`${problem} Choose from: ${offered.map(([name]) => name).join(', ')}.`)
  }
  printOverview(
    terminal,
    offered.map(([name, { summary }]) => [name, summary]),
  )
  return wantsHelp ? EXIT.ok : EXIT.usage
}

function describe(error: unknown, signal: AbortSignal): { code: string; message: string } {
  if (signal.aborted) return { code: 'INTERRUPTED', message: 'Stopped before the end.' }
  if (isKitError(error)) return error
  return { code: 'UNEXPECTED', message: (error instanceof Error && error.stack) || String(error) }
}
