import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor'
import { expect, it } from 'vitest'
import { projectWithEverything } from './support/folders.ts'
import { ENTRY_POINTS } from './support/shell.ts'

const HEADING = `# The public API

Each entry point's exports, then the declarations of all that they reach. A type that no entry point
lists cannot be imported, but its shape is public all the same. \`npm run test:package\` fails when
the build differs from this page, and \`npm run api:update\` writes it again.
`

const aliasOf = (name) => `entry_${name.replace(/\W/g, '_')}`

/** API Extractor takes one entry point, so each of ours becomes a namespace of a made-up one. */
function rollUp() {
  const folder = projectWithEverything({
    'package.json': { name: 'all', type: 'module' },
    'all.d.ts': ENTRY_POINTS.map(
      ({ name }) => `import * as ${aliasOf(name)} from '${name}'\nexport { ${aliasOf(name)} }`,
    ).join('\n'),
  })
  const compilerOptions = { module: 'nodenext', strict: true, types: ['node'], skipLibCheck: true }
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(folder, 'package.json'),
    configObject: {
      projectFolder: folder,
      mainEntryPointFilePath: join(folder, 'all.d.ts'),
      bundledPackages: ['kafka-lambda-kit'],
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: ['all.d.ts'] } },
      dtsRollup: { enabled: true, untrimmedFilePath: join(folder, 'rolled-up.d.ts') },
    },
  })
  expect(Extractor.invoke(config, { localBuild: true }).errorCount).toBe(0)
  return readFileSync(join(folder, 'rolled-up.d.ts'), 'utf8')
}

function toReport(rolledUp) {
  const namespace =
    /^declare namespace (entry_\w+) \{\s*export \{([^}]*)\}\s*\}\nexport \{ \1 \}$/gm
  const exports = new Map([...rolledUp.matchAll(namespace)].map(([, alias, list]) => [alias, list]))
  const rows = ENTRY_POINTS.map(({ name }) => {
    const names = exports.get(aliasOf(name)).trim().split(/,\s*/).sort()
    return `## ${name}\n\n${names.map((each) => `- \`${each}\`\n`).join('')}`
  })
  const declarations = rolledUp
    .replace(namespace, '')
    .replace(/^(export )?declare |^export \{ \}$/gm, '')
    .replace(/\n{3,}/g, '\n\n')
  return [HEADING, ...rows, `## Declarations\n\n\`\`\`ts\n${declarations.trim()}\n\`\`\`\n`].join(
    '\n',
  )
}

it('has the public API of its report; if a change is meant, run npm run api:update', async () => {
  await expect(toReport(rollUp())).toMatchFileSnapshot('api-report.md')
})
