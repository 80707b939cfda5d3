import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import middy from '@middy/core'
import { build } from 'esbuild'
import * as kit from 'kafka-lambda-kit'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { expect, onTestFinished, test } from 'vitest'
import { BUNDLE_ENTRY_FILE, bundleOptions } from '../../shared/settings/bundling.ts'
import { fail, records } from '../support/recorder.ts'
import { useDeployment } from './deployment.ts'

const deployment = useDeployment()

test('middleware and errors from a second, minified copy of the package work the same', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'kafka-lambda-kit-'))
  onTestFinished(() => rm(folder, { recursive: true }))
  await build(bundleOptions(join(import.meta.dirname, '../../shared/index.ts'), folder))
  const copy = await import(pathToFileURL(join(folder, BUNDLE_ENTRY_FILE)).href)
  expect(copy.PermanentError).not.toBe(kit.PermanentError)

  const calls = []
  const work = ({ offset }) =>
    calls.push(offset) && offset === 1 && fail(new copy.PermanentError('no'))
  const handler = middy(kit.eachRecord({}, work))
  handler.use([copy.deadline(), kit.failFastRetry(), copy.idempotency(), copy.deadLetter()])
  const deliver = async () => (await deployment.invoke(handler, kafkaEvent(records(3, 1)))).outcomes
  expect(await deliver()).toMatchObject({ processed: 2, deadLettered: 1 })
  expect(await deliver()).toMatchObject({ duplicate: 3 })
  expect(calls).toEqual([0, 1, 2])
})
