// `npm run bench`. With `-- --chart` it also redraws docs/performance.svg.
import { writeFile } from 'node:fs/promises'
import { availableParallelism, cpus } from 'node:os'
import { parseArgs } from 'node:util'
import { measureColdStarts, measureSizes } from './bundles.ts'
import { chart } from './chart.ts'
import { CONCURRENCY } from './contenders.ts'
import { measureCpu } from './cpu.ts'
import { HANDLER_MS, race } from './race.ts'
import { meets, raceTable, sizeTable, targetTable } from './report.ts'
import { DELAY_MS, startStore } from './store.ts'

const WORKLOAD = { records: 500, keys: 100 }
const SHAPES = {
  workload: { title: '500 records of one partition on 100 keys', ...WORKLOAD },
  redelivered: { title: 'The same batch, redelivered', ...WORKLOAD, isRedelivered: true },
  businessKeys: { title: 'The same batch, by business key', ...WORKLOAD, byBusinessKey: true },
  oneKey: { title: '100 records of one key', records: 100, keys: 1 },
  partitions: { title: '50 partitions of two records', records: 100, partitions: 50 },
  single: { title: 'One record', records: 1 },
}
const SIZES = [
  { records: 1, keys: 1 },
  { records: 1000, keys: 100 },
  { records: 10_000, keys: 100 },
  { records: 10_000, keys: 100, noteBytes: 275 },
  { records: 10_000, noteBytes: 270 },
  { records: 6, noteBytes: 785_000 },
]

const { values: flags } = parseArgs({ options: { chart: { type: 'boolean' } } })
console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}`)
console.log(`Handler ${HANDLER_MS} ms, concurrency ${CONCURRENCY}, ${DELAY_MS} ms to the table\n`)

const cpu = await measureCpu()
const store = await startStore()
const races = {}
for (const [id, shape] of Object.entries(SHAPES)) {
  races[id] = await race(store, shape)
  console.log(`${shape.title}\n\n${raceTable(races[id], shape.records)}`)
}
const sizes = await measureSizes(store, SIZES)
console.log(`All middleware, no-op handler, the heap limits of 128 MB\n\n${sizeTable(sizes)}`)
const { kit, clients } = await measureColdStarts(store)
store.stop()

const speed = (name, { kit, ...others }, id, limits) => {
  return { name, value: others[id].ms / kit.ms, unit: '×', digits: 1, isFloor: true, ...limits }
}
const ratio = (name, value, limits) => ({ name, value, unit: '×', digits: 2, ...limits })
const { workload, businessKeys, single, redelivered } = races
const [one, thousand, tenThousand, ...large] = sizes
const growth = ({ peakMb }) => peakMb - one.peakMb
const targets = [
  speed('Speed against Powertools in order', workload, 'inOrder', { must: 60, aim: 100 }),
  speed('Speed against Powertools under `Promise.all`', workload, 'allAtOnce', { must: 4, aim: 6 }),
  speed('Speed by business key against `Promise.all`', businessKeys, 'allAtOnce', { must: 1 }),
  { name: 'DynamoDB requests', value: workload.kit.requests, must: 50, aim: 15 },
  { name: 'Write units', value: workload.kit.writeUnits, must: 100, aim: 50 },
  { name: 'Requests for one record', value: single.kit.requests, must: 2 },
  { name: 'Requests for a redelivered batch', value: redelivered.kit.requests, must: 5 },
  { name: 'CPU per record', value: cpu.kitUs, unit: ' µs', digits: 1, must: 20, aim: 5 },
  ratio('CPU against a loop that only decodes', cpu.kitUs / cpu.loopUs),
  ratio('Load time against middy and two clients', kit.loadMs / clients.loadMs, {
    must: 1.05,
    aim: 1,
  }),
  ratio('The same, through a first record', kit.coldMs / clients.coldMs),
  ratio('Time from 1,000 to 10,000 records', tenThousand.ms / thousand.ms, { must: 10 }),
  ratio('Added memory from 1,000 to 10,000 records', growth(tenThousand) / growth(thousand), {
    must: 10,
  }),
  {
    name: 'Peak memory with a 6 MB event',
    value: Math.max(...large.map(({ peakMb }) => peakMb)),
    unit: ' MB',
    aim: 128,
  },
]
console.log(targetTable(targets))

if (flags.chart) {
  const file = new URL('../../docs/performance.svg', import.meta.url)
  await writeFile(file, chart(`${SHAPES.workload.title}, ${HANDLER_MS} ms each`, workload))
}
const isMissed = (target) => target.must !== undefined && !meets(target, target.must)
if (targets.some(isMissed)) process.exitCode = 1
