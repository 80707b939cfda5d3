import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { KafkaCluster } from 'kafka-lambda-kit/cdk'
import { describe, expect, it } from 'vitest'
import {
  addConsumer,
  CLUSTER_ARN,
  importedNetwork,
  newStack,
  refusalOf,
  scratchFolder,
  synthesize,
  warningsOf,
} from './support/synthesize.ts'

function project(files, folder = scratchFolder()) {
  mkdirSync(folder, { recursive: true })
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
  return folder
}

function bundled(folder, entries = { Orders: 'handler.ts' }) {
  const stack = newStack({ bundles: true })
  for (const [id, file] of Object.entries(entries)) {
    addConsumer(stack, { entry: join(folder, file), offload: false }, id)
  }
  return synthesize(stack)
}

const files = {
  'handler.ts': "export const handler = async () => (await import('./later.ts')).answer",
  'later.ts': 'export const answer: number = 42',
}

describe('an asset', () => {
  it('has one hash wherever its source lies, and another once that changes', () => {
    const keyOf = (folder) => bundled(folder).get('OrdersFunction').Code.S3Key
    const key = keyOf(project(files))
    expect(keyOf(project(files, join(scratchFolder(), 'some', 'where else')))).toBe(key)
    expect(keyOf(project({ ...files, 'later.ts': 'export const answer = 43' }))).not.toBe(key)
  })

  it('holds minified modules with their source maps, and leaves the source folder alone', () => {
    const folder = project(files)
    const { get, directory } = bundled(folder)
    const asset = join(directory, get('OrdersFunction').metadata['aws:asset:path'])
    expect(readdirSync(asset).sort()).toEqual([
      'index.mjs',
      'index.mjs.map',
      expect.stringMatching(/^later-\w+\.mjs$/),
      expect.stringMatching(/^later-\w+\.mjs\.map$/),
    ])
    expect(JSON.parse(readFileSync(join(asset, 'index.mjs.map'), 'utf8')).sources).toEqual([
      'handler.ts',
    ])
    expect(readdirSync(folder).sort()).toEqual(['handler.ts', 'later.ts'])
  })

  it('is not mistaken for that of another entry in the same folder', () => {
    const folder = project({ ...files, 'refunds.ts': 'export const handler = async () => 0' })
    const { get } = bundled(folder, { Orders: 'handler.ts', Refunds: 'refunds.ts' })
    expect(get('OrdersFunction').Code).not.toEqual(get('RefundsFunction').Code)
  })

  it.each([
    [
      'lacks the export',
      'export const main = 1',
      /HANDLER_NOT_EXPORTED .*no export named "handler"/,
    ],
    ['does not compile', 'export const = 1', /BUNDLE_FAILED .*handler\.ts:1:13/s],
    ['imports what is not installed', "import 'absent'", /Could not resolve "absent"/],
  ])('is refused when its entry %s', (_, source, expected) => {
    expect(refusalOf(() => bundled(project({ 'handler.ts': source })))).toMatch(expected)
  })
})

describe('an optional package that is not installed', () => {
  const SIGNER = 'aws-msk-iam-sasl-signer-js'

  function warningsFor(imports, props = {}) {
    const loads = imports.map((name) => `await import('${name}').catch(() => {})`).join('\n')
    const folder = project({ 'handler.ts': `export async function handler() { ${loads} }` })
    const stack = newStack({ bundles: true })
    const cluster = KafkaCluster.msk({ clusterArn: CLUSTER_ARN, network: importedNetwork(stack) })
    addConsumer(stack, { cluster, entry: join(folder, 'handler.ts'), ...props })
    return stack.node.findAll().flatMap(warningsOf)
  }

  it('gets one warning with the command that installs it', () => {
    expect(warningsFor(['kafkajs/src/protocol/error.js', 'avsc', 'of-another-library'])).toEqual([
      expect.stringMatching(/npm install avsc kafkajs(?! \w)/),
    ])
  })

  it('gets one for the IAM signer only if the function connects with IAM', () => {
    expect(warningsFor([SIGNER])).toEqual([])
    expect(warningsFor([SIGNER], { producesTo: ['enriched'] })).toEqual([
      expect.stringContaining(`npm install ${SIGNER}`),
    ])
  })
})
