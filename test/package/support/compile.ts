import { projectWithEverything } from './folders.ts'
import { attempt, tool } from './shell.ts'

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

/** What the compiler says of snippets against the built package, at their `path` and `firstLine`. */
export async function errorsIn(snippets) {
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
