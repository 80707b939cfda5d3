import { join } from 'node:path'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { bundleFunction } from '../../cli/local/bundle.ts'
import { FunctionHost } from '../../cli/local/function-host.ts'
import { range } from '../support/recorder.ts'
import { useDeployment } from './deployment.ts'

const deployment = useDeployment()
let bundle
beforeAll(async () => {
  bundle = await bundleFunction(join(import.meta.dirname, 'functions/timed.ts'))
})
afterAll(() => bundle.remove())

/** Redelivers one key's values to a function with a 3 s timeout until it acknowledges them. */
async function deliver(values, { atMost = 12 } = {}) {
  const finished = []
  const onLog = (line) => line.startsWith('finished') && finished.push(Number(line.split(' ')[1]))
  const host = new FunctionHost({ file: bundle.file, timeoutMs: 3000, env: deployment.env, onLog })
  onTestFinished(() => host.stop())
  const event = kafkaEvent(values.map((value) => ({ key: 'a', value: JSON.stringify(value) })))
  const invocations = []
  while (invocations.length < atMost && invocations.at(-1)?.kind !== 'returned') {
    invocations.push(await host.invoke(event))
  }
  return { finished, invocations, endings: invocations.map(({ kind }) => kind) }
}

test('30 records of 200 ms on one key finish in order over several invocations, once', async () => {
  const { finished, endings } = await deliver(Array(30).fill(200))
  expect(finished).toEqual(range(30))
  expect(endings.length).toBeGreaterThanOrEqual(3)
  expect(endings).toEqual([...Array(endings.length - 1).fill('threw'), 'returned'])
})

test('a handler that never settles ends before the timeout, and acknowledges nothing', async () => {
  const { invocations } = await deliver(['hang', 0], { atMost: 1 })
  expect(invocations).toMatchObject([{ kind: 'threw', error: { code: 'BATCH_UNFINISHED' } }])
  expect(invocations[0].records.map(({ outcome }) => outcome)).toEqual(['unfinished', 'unfinished'])
})

test('a record that spins until the kill is dead-lettered, and its key goes on', async () => {
  const { finished, invocations } = await deliver([0, 'spin', 0])
  expect(finished).toEqual([0, 2])
  expect(invocations.at(-1).records[1]).toMatchObject({
    outcome: 'deadLettered',
    reason: 'killsFunction',
  })
})
