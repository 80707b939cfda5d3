import { isObject } from '../../shared/settings/check-options.ts'

/** The members of a batch that a partial response lists. As on Lambda, a bad list fails them all. */
export function listedFailures<Member>(
  response: unknown,
  batch: readonly Member[],
  nameOf: (member: Member) => string,
  readIdentifier: (identifier: unknown) => unknown,
): readonly Member[] {
  if (response === null) return []
  if (!isObject(response)) return batch
  const list = response.batchItemFailures ?? []
  if (!Array.isArray(list)) return batch
  const listed = new Set(list.map((item) => isObject(item) && readIdentifier(item.itemIdentifier)))
  const failures = batch.filter((member) => listed.has(nameOf(member)))
  return failures.length === listed.size ? failures : batch
}
