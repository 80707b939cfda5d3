import { cpSync, existsSync, mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { inject } from 'vitest'
import { ROOT, run } from './shell.ts'

export function write(folder, files) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), typeof text === 'string' ? text : JSON.stringify(text))
  }
  return folder
}

export const newFolder = (files = {}) => write(mkdtempSync(join(inject('scratch'), 'a-')), files)

/** A new project with nothing in it but what `npm install` makes of these. */
export async function projectWith(...packages) {
  // Without the file, npm would look for a project in the folders above.
  const folder = newFolder({ 'package.json': {} })
  await run(folder, 'npm', 'install', ...packages)
  return folder
}

/** A project that has the built package beside every optional and development dependency. */
export function projectWithEverything(files) {
  const outer = newFolder()
  symlinkSync(join(ROOT, 'node_modules'), join(outer, 'node_modules'))
  const folder = write(join(outer, 'project'), { 'package.json': { type: 'module' }, ...files })
  for (const path of ['package.json', 'dist']) {
    const target = join(folder, 'node_modules/kafka-lambda-kit', path)
    cpSync(join(ROOT, path), target, { recursive: true })
  }
  return folder
}

/** The git URL of a repository that holds the work tree, with what is not yet committed. */
export async function gitUrl() {
  const folder = newFolder()
  const listed = await run(ROOT, 'git ls-files -z --cached --others --exclude-standard')
  for (const path of listed.split('\0').filter((path) => path && existsSync(join(ROOT, path)))) {
    cpSync(join(ROOT, path), join(folder, path))
  }
  const author = '-c user.name=test -c user.email=test@example.com -c commit.gpgSign=false'
  await run(folder, `git init -q && git add -A && git ${author} commit -q --no-verify -m Copy`)
  return `git+${pathToFileURL(folder)}`
}
