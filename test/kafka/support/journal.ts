import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

export const JOURNAL_POLLER = join(import.meta.dirname, 'journal-poller.ts')

/** The file to which `JOURNAL_POLLER` appends its effects. It survives a kill. */
export function newJournal({ onTestFinished }) {
  const folder = mkdtempSync(join(tmpdir(), 'kafka-lambda-kit-journal-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const file = join(folder, 'effects.jsonl')
  writeFileSync(file, '')
  const lines = () => readFileSync(file, 'utf8').split('\n').slice(0, -1)
  return {
    env: { JOURNAL: file },
    count: () => lines().length,
    effects: () => lines().map((line) => JSON.parse(line)),
  }
}
