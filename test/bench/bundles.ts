import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { bundleFunction } from '../../cli/local/bundle.ts'
import { ENV } from '../../shared/settings/environment.ts'
import { median, ordersEvent } from './orders.ts'

const COLD_STARTS = 31
const INVOCATIONS = 5
/** The heap limits that Lambda gives a 128 MB function. */
const SMALL_HEAP = ['--max-semi-space-size=6', '--max-old-space-size=116']

const here = (name) => join(import.meta.dirname, name)

/** Bundles a function as a deploy does. Each `run` is a new process. */
async function deploy(store, name) {
  const { file, remove } = await bundleFunction(here(`functions/${name}.ts`))
  const eventFile = join(dirname(file), 'event.json')
  const env = {
    AWS_REGION: 'us-east-1',
    AWS_ACCESS_KEY_ID: 'local',
    AWS_SECRET_ACCESS_KEY: 'local',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_ENDPOINT_URL: store.directEndpoint,
    [ENV.tableName]: await store.newTable(),
    [ENV.offloadQueueUrl]: `${store.directEndpoint}/unused.fifo`,
    [ENV.deadLetterQueueUrl]: `${store.directEndpoint}/unused`,
  }
  async function run(event, invocations, nodeFlags = []) {
    await writeFile(eventFile, event)
    const args = [...nodeFlags, here('function-process.mjs'), file, eventFile, invocations]
    const { stdout } = await promisify(execFile)(process.execPath, args, { env })
    const lines = stdout.trim().split('\n').map(JSON.parse)
    return { ...lines.pop(), processed: lines.map(({ Processed }) => Processed) }
  }
  return { run, remove }
}

/** How long a new process takes to import each bundle, and to get through one record. */
export async function measureColdStarts(store) {
  const event = JSON.stringify(ordersEvent({ records: 1 }))
  const functions = [await deploy(store, 'all-middleware'), await deploy(store, 'clients-alone')]
  const runs = functions.map(() => [])
  for (let round = 0; round < COLD_STARTS; round++) {
    for (const [index, { run }] of functions.entries()) runs[index].push(await run(event, 1))
  }
  await Promise.all(functions.map(({ remove }) => remove()))
  const [kit, clients] = runs.map((list) => ({
    loadMs: median(list.map(({ loadMs }) => loadMs)),
    coldMs: median(list.map(({ loadMs, times }) => loadMs + times[0])),
  }))
  return { kit, clients }
}

/** Time and peak memory of the bundle with all middleware, for each shape of event. */
export async function measureSizes(store, shapes) {
  const { run, remove } = await deploy(store, 'all-middleware')
  const results = []
  for (const shape of shapes) {
    const event = JSON.stringify(ordersEvent(shape))
    const { times, processed, ...memory } = await run(event, INVOCATIONS, SMALL_HEAP)
    assert.deepEqual(processed, Array(INVOCATIONS).fill(shape.records))
    results.push({ ...shape, ...memory, eventMb: event.length / 2 ** 20, ms: median(times) })
  }
  await remove()
  return results
}
