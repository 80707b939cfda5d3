import { styled, type Terminal } from '../terminal/terminal.ts'
import { type Command, flagName } from './command.ts'

export const PROGRAM = 'kafka-lambda-kit'
/** A longer list of choices gets a line of its own, or it would widen every row. */
const MAX_PLACEHOLDER_LENGTH = 24

/** How to run the program again from where it was started: installed, or in its own repository. */
export const programCall = (): string =>
  import.meta.url.endsWith('.ts') ? 'npm run -s cli --' : `npx ${PROGRAM}`

export function printOverview(terminal: Terminal, summaries: [string, string][]): void {
  terminal.print(styled('bold', 'Usage:'), ` ${PROGRAM} COMMAND [FLAGS]\n`)
  terminal.table(summaries.map(([name, summary]) => [`  ${name}`, summary]))
  terminal.print(
    `\n${PROGRAM} COMMAND --help lists a command's flags. --version prints the version.`,
  )
  terminal.print('Exit status: 0 success, 1 failure, 2 bad usage or input, 130 interrupted.')
}

export function printHelp(terminal: Terminal, name: string, command: Command): void {
  const { description, operands = [], flags, examples = [] } = command
  terminal.print(styled('bold', 'Usage:'), ` ${[PROGRAM, name, ...operands, '[FLAGS]'].join(' ')}`)
  terminal.print(`\n${description}\n\n`, styled('bold', 'Flags:'))
  terminal.table(
    Object.entries(flags).flatMap(([key, { placeholder = '', help }]) =>
      placeholder.length > MAX_PLACEHOLDER_LENGTH
        ? [
            [`  ${flagName(key)} VALUE`, help],
            ['', `One of: ${placeholder.replaceAll('|', ', ')}`],
          ]
        : [[`  ${flagName(key)} ${placeholder}`, help]],
    ),
  )
  if (examples.length > 0) terminal.print('\n', styled('bold', 'Examples:'))
  for (const example of examples) terminal.print(`  ${PROGRAM} ${example}`)
}
