import { expect, it } from 'vitest'
import { projectWithEverything } from './support/folders.ts'
import { PAGES, parsePage, readPage } from './support/pages.ts'
import { attempt, tool } from './support/shell.ts'

const TSCONFIG = {
  compilerOptions: {
    target: 'es2024',
    lib: ['es2024'],
    module: 'nodenext',
    // So that no block sees what another declares.
    moduleDetection: 'force',
    types: ['node'],
    strict: true,
    verbatimModuleSyntax: true,
    skipLibCheck: true,
    noEmit: true,
  },
}

const snippetsOf = (path, { blocks }) =>
  blocks.filter(({ language }) => /^(ts|typescript)$/.test(language)).map((b) => ({ ...b, path }))

/** What the compiler says of them against the built package, with the pages' names and lines. */
async function errorsIn(snippets) {
  const files = snippets.map(({ lines }, index) => [`${index}.ts`, lines.join('\n')])
  const folder = projectWithEverything({ ...Object.fromEntries(files), 'tsconfig.json': TSCONFIG })
  const { status, stdout, stderr } = await attempt(folder, tool('tsc'), '--pretty', 'false')
  if (status === 0) return []
  return (stdout + stderr)
    .replace(/^(\d+)\.ts\((\d+),(\d+)\)/gm, (_, index, line, column) => {
      const { path, firstLine } = snippets[index]
      return `${path}:${firstLine + Number(line) - 1}:${column}`
    })
    .trim()
    .split('\n')
}

it('compiles each TypeScript block of the manual on its own', async () => {
  const snippets = PAGES.flatMap((path) => snippetsOf(path, readPage(path)))
  expect(snippets.length).toBeGreaterThan(10)
  expect(await errorsIn(snippets)).toEqual([])
})

it('names the page and line of a block that misuses the package or leans on another', async () => {
  const page = [
    ...['```ts', 'const reserveMs = 1', '```', '', '```sh', 'not TypeScript', '```'],
    ...['```ts', "import { deadline } from 'kafka-lambda-kit'", 'deadline({ reserve: 1 })', '```'],
    ...['```ts', 'console.log(reserveMs)', '```'],
  ]
  expect(await errorsIn(snippetsOf('page.md', parsePage(page.join('\n'))))).toEqual([
    expect.stringMatching(/^page\.md:10:12: .*'reserve'/),
    expect.stringMatching(/^page\.md:13:13: .*'reserveMs'/),
  ])
})
