import { execFile } from 'node:child_process'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { expect, test } from 'vitest'
import { bundleOptions } from '../../shared/settings/bundling.ts'
import { newAuthority } from './support/certificates.ts'
import { fakeBroker } from './support/fake-broker.ts'
import { secretsServer } from './support/secrets-server.ts'

async function bundle(t, overrides) {
  const folder = await mkdtemp(join(tmpdir(), 'kafka-lambda-kit-'))
  t.onTestFinished(() => rm(folder, { recursive: true }))
  const entry = join(import.meta.dirname, 'support/send-and-poll.ts')
  const { metafile } = await build({
    ...bundleOptions(entry, folder),
    metafile: true,
    ...overrides,
  })
  const isEntry = ([name]) => /index\.[cm]js$/.test(name)
  const [file] = Object.entries(metafile.outputs).find(isEntry)
  return { file, outputs: metafile.outputs }
}

const COMMON_JS = { format: 'cjs', splitting: false, banner: {}, outExtension: { '.js': '.cjs' } }

test.for([
  ['an ES module', {}],
  ['one ES module file', { splitting: false }],
  ['CommonJS', COMMON_JS],
])('runs in plain Node and lets it exit, minified as %s', async ([, overrides], t) => {
  const { ca, broker: tls } = newAuthority()
  const broker = await fakeBroker(t, { tls })
  await secretsServer(t, { authority: { certificate: ca } })
  const { file } = await bundle(t, overrides)
  const env = {
    ...process.env,
    KAFKA_KIT_BROKERS: broker.brokers,
    KAFKA_KIT_AUTH: 'iam',
    KAFKA_KIT_CA_SECRET_ARN: 'authority',
  }
  const output = await promisify(execFile)(process.execPath, [resolve(file)], { env })
  expect(output).toEqual({ stdout: 'gzip\nsnappy\nlz4\nzstd\n', stderr: '' })
})

test('leaves kafkajs, the signer, the secrets client and the codecs out of a cold start', async (t) => {
  const { file, outputs } = await bundle(t)
  const loadedWith = (name) => [
    ...Object.keys(outputs[name].inputs),
    ...outputs[name].imports
      .filter(({ kind, external }) => kind === 'import-statement' && !external)
      .flatMap(({ path }) => loadedWith(path)),
  ]
  const [atStart, all] = [loadedWith(file).join(), Object.keys(outputs).flatMap(loadedWith).join()]
  for (const name of ['kafkajs/src', 'msk-iam', 'client-secrets-manager', 'lz4js', 'snappyjs']) {
    expect(all).toContain(name)
    expect(atStart).not.toContain(name)
  }
})
