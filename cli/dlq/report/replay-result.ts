import { formatPosition } from '../../../shared/records/record.ts'
import { counted } from '../../terminal/counted.ts'
import { safeText } from '../../terminal/safe-text.ts'
import { styled, type Terminal } from '../../terminal/terminal.ts'
import type { Backlog } from '../backlog/backlog.ts'
import { byPosition } from '../backlog/letter.ts'
import type { Left, Plan } from '../replay/plan.ts'
import type { Sent } from '../replay/send-lanes.ts'
import { gapsJson, printGaps } from './gaps.ts'
import { groupsJson, letterJson, printGroups, printLetters, printRows, ROWS } from './letters.ts'

export interface ReplayResult {
  readonly target: string
  readonly plan: Plan
  /** Undefined for a dry run. */
  readonly sent: Sent | undefined
  readonly cautions: string[]
  readonly isInterrupted: boolean
}

const STATUS = { failed: 'failed', notRemoved: 'not removed', heldBack: 'held back' }

/** Returns whether every selected record was replayed, or in a dry run would be. */
export function reportReplay(terminal: Terminal, backlog: Backlog, result: ReplayResult): boolean {
  const { target, plan, sent, isInterrupted } = result
  const planned = plan.lanes.flat()
  const steps = sent?.replayed ?? planned
  const letters = steps.map(({ letter }) => letter)
  const selected = planned.length + plan.left.length
  const left = [...plan.left, ...(sent?.left ?? [])].sort(causesFirst)
  const count = (status: Left['status']) => left.filter((each) => each.status === status).length
  const counts = {
    failed: count('failed'),
    notRemoved: count('notRemoved'),
    heldBack: count('heldBack'),
    notAttempted: selected - steps.length - left.length,
    copies: steps.reduce((sum, { copies }) => sum + copies.length - 1, 0),
  }
  if (terminal.isJson) {
    terminal.json({
      target,
      scope: plan.scope,
      isDryRun: !sent,
      isInterrupted,
      stoppedBy: sent?.stoppedBy,
      selected,
      replayed: sent ? steps.length : 0,
      wouldReplay: sent ? undefined : steps.length,
      ...counts,
      cautions: result.cautions,
      groups: groupsJson(letters),
      records: letters.map(letterJson),
      left: left.map(({ letter, status, why }) => ({ ...letterJson(letter), status, why })),
      ...gapsJson(backlog),
    })
  }

  const verb = sent ? 'Replayed' : 'Dry run: would replay'
  const from = plan.scope === undefined ? '' : ` from scope ${plan.scope}`
  const headline = `${verb} ${steps.length} of ${counted(selected, 'record')}${from} to ${target}.`
  terminal.print(styled('bold', safeText(headline)))
  const lines: [number, string][] = [
    [counts.failed, sent ? 'failed' : 'would fail'],
    [counts.notRemoved, 'sent but not removed'],
    [counts.heldBack, 'held back, to keep their keys in order'],
    [counts.notAttempted, 'not attempted'],
    [counts.copies, 'further copies of these records, which need no send of their own'],
  ]
  terminal.table(lines.filter(([number]) => number > 0))
  printGroups(terminal, letters)
  if (!sent) printLetters(terminal, letters)
  printRows(terminal, left, { ...ROWS, header: ['Left in place', 'Status', 'Why'] }, (each) => [
    formatPosition(each.letter),
    STATUS[each.status],
    safeText(each.why, 600),
  ])
  printGaps(terminal, backlog)

  if (plan.left.some(({ status }) => status === 'heldBack')) {
    terminal.note('Replay the earlier records too, or let the others pass with --allow-reorder.')
  }
  if (sent?.stoppedBy) terminal.note(styled('red', 'Stopped: '), safeText(sent.stoppedBy))
  if (counts.notAttempted > 0) terminal.note('Run the same command again to replay the rest.')
  return steps.length === selected
}

const causesFirst = (a: Left, b: Left) =>
  Number(a.status === 'heldBack') - Number(b.status === 'heldBack') ||
  byPosition(a.letter, b.letter)
