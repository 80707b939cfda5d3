import { countOutcomes } from '../../shared/core/delivery.ts'
import { defineCommand, EXIT } from '../command/command.ts'
import { type EventFile, readEvent } from '../input/read-event.ts'
import { readInputFile } from '../input/read-file.ts'
import type { Invocation } from '../local/function-host.ts'
import type { RecordOutcome } from '../local/host-messages.ts'
import { safeJson } from '../terminal/safe-text.ts'
import { styled, type Terminal } from '../terminal/terminal.ts'
import { findFunction } from './find-function.ts'
import { type Metric, readLogLine } from './function-log.ts'
import { FUNCTION_FLAGS, settingsFor } from './settings.ts'
import { endingText, errorText, nameOf, OUTCOME_STYLES, outcomesText } from './wording.ts'

const MAX_ERROR_LENGTH = 200

export const command = defineCommand({
  description:
    'Bundles a function and invokes it once, against an empty local table, queues and bucket.\n' +
    "FUNCTION is a name under functions/ or the path of a handler. EVENT is a JSON file, or '-'.",
  operands: ['FUNCTION', 'EVENT'],
  flags: FUNCTION_FLAGS,
  examples: ['invoke orders event.json', 'invoke src/consumer.ts event.json --timeout 3 --json'],
  async run({ flags, operands: [name = '', path = ''], terminal, signal }) {
    const source = findFunction(name)
    const settings = await settingsFor(source.entry, flags, signal)
    const file = readEvent(await readInputFile(path, signal))
    const metrics: Metric[] = []
    const onLog = (line: string) => {
      const entry = readLogLine(line)
      if (entry.kind === 'metrics') metrics.push(...entry.metrics)
      else terminal.note(styled('dim', line))
    }
    // Not sooner, so that bad input is refused without the wait for the servers' code.
    const { withDeployment } = await import('./deployment.ts')
    const invocation = await withDeployment({ source, settings, signal }, ({ host }) =>
      host(settings.timeoutSeconds, onLog).invoke(file.event),
    )
    signal.throwIfAborted()

    const records = invocation.records ?? unreported(file, invocation)
    const outcomes = countOutcomes(records.map(({ outcome }) => ({ outcome })))
    terminal.json({
      outcomes,
      records,
      ending: invocation.kind,
      response: invocation.kind === 'returned' ? invocation.response : undefined,
      error: invocation.kind === 'threw' ? invocation.error : undefined,
      metrics: Object.fromEntries(metrics.map(({ name, value }) => [name, value])),
      durationMs: invocation.durationMs,
    })
    print(terminal, invocation, records, metrics)
    if (invocation.kind === 'returned' && !invocation.records && file.members.length > 0) {
      terminal.note('No eachRecord() ran with the Lambda context, so the outcomes are unknown.')
    }
    return invocation.kind === 'returned' && outcomes.unfinished === 0 ? EXIT.ok : EXIT.failed
  },
})

/** An invocation that failed before its report acknowledged none of its records. */
function unreported({ members }: EventFile, { kind }: Invocation): RecordOutcome[] {
  if (kind === 'returned') return []
  return members.map((member) => ({ ...member, outcome: 'unfinished', reason: kind, attempts: 0 }))
}

function print(
  terminal: Terminal,
  invocation: Invocation,
  records: RecordOutcome[],
  metrics: Metric[],
) {
  if (records.length > 0) {
    const rows = records.map((record) => [
      nameOf(record),
      styled(OUTCOME_STYLES[record.outcome], record.outcome),
      record.reason ?? '',
      record.attempts,
      errorText(record.error, MAX_ERROR_LENGTH),
    ])
    terminal.table(rows, ['record', 'outcome', 'reason', 'attempts', 'error'])
    terminal.print(`\n${outcomesText(records)}`)
  }
  const after = `After ${invocation.durationMs} ms the function `
  if (invocation.kind === 'returned')
    terminal.print(after, 'returned ', safeJson(invocation.response))
  else terminal.print(after, styled('red', endingText(invocation)))
  if (metrics.length === 0) return
  terminal.print()
  terminal.table(
    metrics.map((metric) => [metric.name, figureText(metric)]),
    ['metric', 'value'],
  )
}

function figureText({ value, unit }: Metric): string {
  const values = [value].flat()
  const range = new Set([Math.min(...values), Math.max(...values)])
  const suffix = unit === 'Milliseconds' ? ' ms' : unit && unit !== 'Count' ? ` ${unit}` : ''
  return `${[...range].join(' to ')}${suffix}`
}
