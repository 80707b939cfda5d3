import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { type BuildFailure, build, type Message } from 'esbuild'
import { KitError } from '../../shared/errors/kit-error.ts'
import { BUNDLE_ENTRY_FILE, bundleOptions } from '../../shared/settings/bundling.ts'

export interface Bundle {
  readonly file: string
  remove(): Promise<void>
}

const MAX_ERRORS_SHOWN = 10

/** Bundles a function into a temporary folder, as a deploy would. */
export async function bundleFunction(entry: string): Promise<Bundle> {
  const folder = await mkdtemp(join(tmpdir(), 'kafka-lambda-kit-'))
  const remove = () => rm(folder, { recursive: true, force: true })
  try {
    await build(bundleOptions(resolve(entry), folder))
    return { file: join(folder, BUNDLE_ENTRY_FILE), remove }
  } catch (cause) {
    await remove()
    if (!isBuildFailure(cause)) throw cause
    const problems = cause.errors.slice(0, MAX_ERRORS_SHOWN).map(describe).join('\n')
    throw new KitError(
      'BUNDLE_FAILED',
      `${entry} cannot be bundled. Fix the code, or install what it imports:\n${problems}`,
      { cause },
    )
  }
}

const isBuildFailure = (error: unknown): error is BuildFailure =>
  error instanceof Error && 'errors' in error && Array.isArray(error.errors)

const describe = ({ location, text }: Message) =>
  location ? `  ${location.file}:${location.line}:${location.column + 1}: ${text}` : `  ${text}`
