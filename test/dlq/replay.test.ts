import { randomBytes } from 'node:crypto'
import { DeleteObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3'
import { SendMessageBatchCommand } from '@aws-sdk/client-sqs'
import { describe, expect, test, vi } from 'vitest'
import { groupOf, laneOf } from '../../shared/records/identity.ts'
import { leftOf, letter, letters, offsetOf, offsetsByKey, record, run, useDesk } from './desk.ts'

const desk = useDesk()
const EMPTY = { visible: 0, hidden: 0 }

describe('a replay to the worker', () => {
  test('sends each key in offset order, one entry a group a call, and empties the queue', async () => {
    await desk.put(letters(300, 17).reverse())
    const calls = []
    desk.on(SendMessageBatchCommand, (input, proceed) => calls.push(input.Entries) && proceed())
    const replayed = await desk.replay()
    expect(replayed.status).toBe(0)
    expect(replayed.stdout).toContain('Replayed 300 of 300 records')
    expect(replayed.stderr).toMatch(/Read \d+ dead letter/)
    expect(await desk.sentByKey()).toEqual(offsetsByKey(300, 17))
    expect(await desk.counts()).toEqual(EMPTY)
    for (const entries of calls) {
      expect(new Set(entries.map((entry) => entry.MessageGroupId)).size).toBe(entries.length)
    }
    expect(calls.length).toBeLessThan(60)
  })

  test('keeps the record, its group and its trace, and turns a redriven one into a replay', async () => {
    const headers = [
      ['h', [0xff, 0]],
      ['h', null],
    ]
    const original = record([0, 0xfe], 5, { value: [0xef, 0xbf, 0xbf, 0], headers })
    const label = { group: 'chosen', trace: { traceparent: '00-ab' } }
    await desk.put([letter(original, { ...label, kind: 'offload', reason: 'when' })])
    const groups = []
    desk.on(SendMessageBatchCommand, (input, proceed) => {
      groups.push(input.Entries[0].MessageGroupId)
      return proceed()
    })
    await desk.replay()
    expect(await desk.sent()).toMatchObject([{ ...label, kind: 'deadLetter', record: original }])
    expect(groups).toEqual(['chosen'])
  })

  test('is not discarded by the FIFO queue as a duplicate of the last replay', async () => {
    for (const _ of [1, 2]) {
      await desk.put(letters(1, 1))
      await desk.replay()
    }
    expect(await desk.sentByKey()).toEqual({ k0: [0, 0] })
  })

  test('sends a record that is queued twice once, but not its namesake from a recreated topic', async () => {
    const twice = letter(record('a', 1))
    await desk.put([twice, twice, letter(record('a', 1, { value: 'another' }))])
    expect((await desk.replay('--json')).json).toMatchObject({ replayed: 2, copies: 1 })
    expect(await desk.sent()).toHaveLength(2)
    expect(await desk.counts()).toEqual(EMPTY)
  })

  test.each([
    ['partition', ['a', 'b', 'c']],
    ['none', ['a', 'a', 'a']],
    ['key', [null, null, null]],
  ])('sends one at a time under ordering %s with the keys %j', async (ordering, keys) => {
    const records = keys.map((key, offset) => record(key, offset)).reverse()
    await desk.put(records.map((each) => letter(each, { group: groupOf(laneOf(each, ordering)) })))
    const calls = []
    desk.on(SendMessageBatchCommand, (input, proceed) => {
      calls.push(input.Entries.map(offsetOf))
      return proceed()
    })
    await desk.replay()
    expect(calls).toEqual([[0], [1], [2]])
  })

  test('stores a large record anew, and brings it back byte for byte', async () => {
    const value = randomBytes(1_200_000)
    const old = await desk.putLarge(letter(record('a', 1, { value })))
    expect((await desk.replay()).status).toBe(0)
    await desk.servers.s3.send(new DeleteObjectCommand({ Bucket: old.bucket, Key: old.key }))
    const [sent] = await desk.sent()
    expect(sent.record.rawValue.equals(value)).toBe(true)
  })

  test("minds a lower size limit on the worker's queue", async () => {
    desk.worker = await desk.servers.createQueue('small.fifo', { MaximumMessageSize: '2048' })
    await desk.put([letter(record('a', 1, { value: 'x'.repeat(3000) })), letter(record('a', 2))])
    const refused = await desk.replay('--json', '--dry-run')
    expect(leftOf(refused)).toEqual([
      [1, 'failed'],
      [2, 'heldBack'],
    ])
    expect(refused.json.left[0].why).toContain('--bucket')
    expect((await desk.replay('--bucket', desk.bucket)).status).toBe(0)
    expect(await desk.sentByKey()).toEqual({ a: [1, 2] })
  })

  test('changes nothing in a dry run', async () => {
    await desk.put(letters(12, 3))
    await desk.putLarge(letter(record('a', 20, { value: Buffer.alloc(1e6) })))
    const write = vi.fn()
    desk.on(PutObjectCommand, write)
    const { json, status } = await desk.replay('--dry-run', '--json')
    expect({ status, ...json }).toMatchObject({ status: 0, wouldReplay: 13, replayed: 0 })
    expect(await desk.sent()).toEqual([])
    expect(await desk.counts()).toEqual({ visible: 13, hidden: 0 })
    expect(write).not.toHaveBeenCalled()
  })

  test('never runs ahead of its rate', async () => {
    await desk.put(letters(24, 24))
    const times = []
    desk.on(SendMessageBatchCommand, (input, proceed) => {
      times.push(...input.Entries.map(() => performance.now()))
      return proceed()
    })
    const start = performance.now()
    await desk.replay('--rate', '20')
    expect(times).toHaveLength(24)
    // Two records share a tenth of a second, and a timer may fire a millisecond early.
    for (const [index, at] of times.entries()) {
      expect(at - start).toBeGreaterThanOrEqual(Math.floor(index / 2) * 98)
    }
  })

  test('warns that a standard queue keeps no order', async () => {
    desk.worker = await desk.servers.createQueue('standard')
    await desk.put(letters(2, 1))
    expect(await desk.replay()).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('does not keep order'),
    })
    expect(await desk.sent()).toHaveLength(2)
  })

  test('refuses a missing target, and the dead-letter queue under another name', async () => {
    await desk.put(letters(2, 1))
    expect((await run(['replay', ...desk.flags()])).stderr).toContain('--worker-queue')
    desk.worker = desk.queue.split('/').at(-1)
    expect((await desk.replay()).stderr).toContain('the dead-letter queue itself')
    desk.worker = 'absent.fifo'
    expect((await desk.replay('--dry-run')).stderr).toContain('absent.fifo')
    expect(await desk.counts()).toEqual({ visible: 2, hidden: 0 })
  })

  test("does not hand one consumer's records to another's worker", async () => {
    const other = { origin: { source: 'kafka', scope: 'billing' } }
    await desk.put([letter(record('a', 1), other), letter(record('a', 2), other)])
    await desk.put([letter(record('a', 2))])
    expect((await desk.replay('--json')).json.error.code).toBe('MIXED_SCOPES')
    expect(await desk.sent()).toEqual([])
    expect((await desk.replay('--scope', 'local')).status).toBe(0)
    expect(await desk.sentByKey()).toEqual({ a: [2] })
    expect((await desk.list('--json', '--scope', 'billing')).json.count).toBe(2)
  })
})

describe("a replay with a consumer's queues in the environment", () => {
  function setVariables(deadLetterQueue) {
    vi.stubEnv('KAFKA_KIT_DEAD_LETTER_QUEUE_URL', deadLetterQueue)
    vi.stubEnv('KAFKA_KIT_OFFLOAD_QUEUE_URL', desk.worker)
  }

  test("does not send the records of another --queue to that consumer's worker", async () => {
    setVariables(await desk.servers.createQueue('billing-dead-letters'))
    await desk.put(letters(1, 1))
    expect(await run(['replay', ...desk.flags()])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('--worker-queue'),
    })
    expect(await desk.sent()).toEqual([])
    expect((await desk.replay()).status).toBe(0)
  })

  test('takes its worker when --queue names its own queue', async () => {
    setVariables(desk.queue)
    await desk.put(letters(1, 1))
    desk.queue = desk.queue.split('/').at(-1)
    expect((await run(['replay', ...desk.flags()])).status).toBe(0)
    expect(await desk.sent()).toHaveLength(1)
  })
})

describe('a replay to a topic', () => {
  test.each([
    [['--brokers', '127.0.0.1:1', '--topic', 'orders'], '--brokers needs --to-topic'],
    [['--to-topic', 'orders', '--worker-queue', 'work.fifo'], 'not both'],
    [['--to-topic', 'no spaces'], '--to-topic must be'],
    [['--to-topic', 'orders'], '--brokers HOST:PORT is required'],
  ])('does not fall back on the worker for %j', async (args, message) => {
    vi.stubEnv('KAFKA_KIT_OFFLOAD_QUEUE_URL', desk.worker)
    await desk.put(letters(1, 1))
    expect(await run(['replay', ...desk.flags(), ...args])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(message),
    })
    expect(await desk.counts()).toEqual({ visible: 1, hidden: 0 })
  })
})
