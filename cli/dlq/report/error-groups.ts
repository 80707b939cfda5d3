import type { ErrorDescription } from '../../../shared/errors/describe-error.ts'
import type { Letter } from '../backlog/letter.ts'

export interface ErrorGroup {
  readonly count: number
  readonly reason: string
  /** That of the group's first record. The others may name other ids and amounts. */
  readonly error: ErrorDescription | undefined
  readonly firstFailedAt: number
  readonly lastFailedAt: number
}

/** Letters by reason and error, the largest group first. */
export function groupByError(letters: readonly Letter[]): ErrorGroup[] {
  const groups = new Map<string, ErrorGroup>()
  for (const { reason, error, failedAt } of letters) {
    const name = JSON.stringify([reason, error?.name, error?.code, shapeOf(error?.message ?? '')])
    const group = groups.get(name)
    groups.set(name, {
      count: (group?.count ?? 0) + 1,
      reason,
      error: group?.error ?? error,
      firstFailedAt: Math.min(group?.firstFailedAt ?? failedAt, failedAt),
      lastFailedAt: Math.max(group?.lastFailedAt ?? failedAt, failedAt),
    })
  }
  return [...groups.values()].sort((a, b) => b.count - a.count)
}

/** A message without the words that hold a digit, which tend to differ from record to record. */
const shapeOf = (message: string) =>
  message.replace(/[\w.-]+/g, (word) => (/\d/.test(word) ? '#' : word))
