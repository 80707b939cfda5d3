import { describe, expect, it } from 'vitest'
import { projectWithEverything } from './support/folders.ts'
import { attempt, ENTRY_POINTS } from './support/shell.ts'

const folder = projectWithEverything()

describe.each(ENTRY_POINTS)('$name, built', ({ name }) => {
  it.each([
    ['import', `import(${JSON.stringify(name)})`],
    ['require', `Promise.resolve(require(${JSON.stringify(name)}))`],
  ])('has the exports of its source through %s, and warns of nothing', async (_, load) => {
    const script = `${load}.then((exports) => console.log(Object.keys(exports).sort().join()))`
    const exported = Object.keys(await import(name)).sort()
    expect(await attempt(folder, 'node', '-e', script)).toEqual({
      status: 0,
      stdout: `${exported.join()}\n`,
      stderr: '',
    })
  })
})

it('loads all entry points into one module, in either order', async () => {
  const imports = ENTRY_POINTS.map(({ name }) => `import '${name}'`)
  for (const script of [imports.join('\n'), imports.toReversed().join('\n')]) {
    const result = await attempt(folder, 'node', '--input-type=module', '-e', script)
    expect(result).toEqual({ status: 0, stdout: '', stderr: '' })
  }
})
