import { expect, test } from 'vitest'
import { FAULTY, jsonLines, run } from './program.ts'

const input = jsonLines(
  ['good', 'bad', 'good'].map((kind, index) => ({
    key: `k${index}`,
    value: { kind },
    partition: 0,
  })),
)
const start = (name, ...flags) =>
  run(['start', FAULTY, '--export', name, '--records', '-', '--topic', 't', ...flags], { input })

test('a dropped record shows in the table as lost, is named, and fails the run', async () => {
  const { status, stdout, stderr } = await start('dropsRecord')
  expect(status).toBe(1)
  expect(stdout).toMatch(/^lost +1$/m)
  expect(stdout).toContain('3 produced = 2 processed + 1 lost.')
  expect(stderr).toContain('t-0@1 has no outcome')
})

test('a swallowed error loses the record that was unfinished', async () => {
  expect(await start('swallowsError', '--json')).toMatchObject({
    status: 1,
    json: { processed: 2, lost: 1, lostRecords: [{ position: 't-0@1' }] },
  })
})

test.each([
  ['losesDeadLetter', 'deadLetter', '1 deadLettered'],
  ['losesOffload', 'offload', '1 offloaded'],
])("the queues decide what is lost, not the function's word: %s", async (name, queue, word) => {
  expect(await start(name, '--json')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(word),
    json: { deadLetters: 0, lost: 1, lostRecords: [{ position: 't-0@1', missingFrom: queue }] },
  })
})

test('without idempotency() the run does not claim that nothing is lost', async () => {
  expect(await start('keepsNoLedger', '--json')).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('Unverified'),
    json: { processed: 3, lost: null, unverified: 3 },
  })
})

test('a batch that makes no progress ends the run as stalled, with nothing lost', async () => {
  expect(await start('stalls', '--max-deliveries', '2', '--json')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('delivered 2 times without progress'),
    json: { ending: 'stalled', processed: 2, unfinished: 1, invocations: 3, lost: 0 },
  })
})

test('the error that leaves a record unfinished is shown once, with its message', async () => {
  const { stderr } = await start('stalls', '--max-deliveries', '2')
  expect(stderr.match(/t-0@1 +PermanentError: Refused\./g)).toHaveLength(1)
})

test.each([
  [[], '3 records again: 1 processed, 2 duplicate'],
  [['--partial-response'], '1 record again: 1 processed'],
])('a redelivered record counts once: %j', async (flags, redelivery) => {
  expect(await start('failsOnce', '--json', ...flags)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining(redelivery),
    json: { processed: 3, duplicates: 0, invocations: 2, lost: 0 },
  })
})

test('a message that keeps killing the worker ends as a dead letter', async () => {
  expect(await start('killsWorker', '--max-deliveries', '1', '--json')).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('crashed (exit status 7); moved to the dead-letter queue'),
    json: { processed: 2, offloaded: 1, deadLetters: 1, lost: 0 },
  })
})
