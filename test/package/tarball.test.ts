import { describe, expect, inject, it } from 'vitest'
import { attempt, ROOT, run, tool } from './support/shell.ts'

const tarball = inject('tarball')

describe('the tarball', () => {
  it('passes publint --strict', async () => {
    expect(await run(ROOT, tool('publint'), tarball, '--strict')).toContain('All good')
  })

  // There is no CommonJS build: `require` loads the ES modules, as bare-install.test.ts shows.
  it('has types that Node and bundlers resolve', async () => {
    const { status, stdout } = await attempt(ROOT, tool('attw'), tarball, '--profile', 'esm-only')
    expect(status, stdout).toBe(0)
    expect(stdout).toContain('kafka-lambda-kit/cdk')
  })

  it('holds the build, and neither tests nor the reference application', async () => {
    const paths = (await run(ROOT, 'tar', '-tzf', tarball)).trim().split('\n')
    const expected = /^package\/(LICENSE|README\.md|package\.json|dist\/(cli|infra|shared)\/.+)$/
    expect(paths.filter((path) => !expected.test(path) || path.includes('/reference/'))).toEqual([])
    expect(paths).toContain('package/LICENSE')
  })
})
