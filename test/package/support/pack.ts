import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { MANIFEST, ROOT, run } from './shell.ts'

/** Packs the package once for all the tests, which also builds `dist/`. */
export default async function setup(project) {
  const scratch = mkdtempSync(join(tmpdir(), 'kafka-lambda-kit-package-'))
  const remove = () => rmSync(scratch, { recursive: true, force: true })
  await run(ROOT, 'npm', 'pack', '--pack-destination', scratch).catch((error) => {
    remove()
    throw error
  })
  project.provide('scratch', scratch)
  project.provide('tarball', join(scratch, `${MANIFEST.name}-${MANIFEST.version}.tgz`))
  return remove
}
