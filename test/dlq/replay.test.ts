import { randomBytes } from 'node:crypto'
import { DeleteObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3'
import {
  DeleteMessageBatchCommand,
  ReceiveMessageCommand,
  SendMessageBatchCommand,
} from '@aws-sdk/client-sqs'
import { describe, expect, test, vi } from 'vitest'
import { readEnvelope } from '../../shared/envelope/read-envelope.ts'
import { groupOf, laneOf } from '../../shared/records/identity.ts'
import { letter, letters, offsetsByKey, record, run, serviceError, useDesk } from './desk.ts'

const desk = useDesk()
const EMPTY = { visible: 0, hidden: 0 }
const offsetOf = ({ MessageBody }) => readEnvelope(MessageBody).record.offset
const leftOf = ({ json }) => json.left.map(({ offset, status }) => [offset, status])

/** Fails the entries of a batch that `fails` picks, and lets the others through. */
const failing = (fails, SenderFault) => async (input, proceed) => {
  const { true: bad = [], false: good = [] } = Object.groupBy(input.Entries, fails)
  const { Successful } = good.length > 0 ? await proceed({ ...input, Entries: good }) : {}
  return { Successful, Failed: bad.map(({ Id }) => ({ Id, Code: 'Refused', SenderFault })) }
}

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

describe('a record that stays behind', () => {
  test('holds back the later records of its key, until the operator lets them pass', async () => {
    await desk.put([
      letter(record('a', 1)),
      letter(record('a', 2), { reason: 'decodeFailed' }),
      letter(record('a', 3)),
      letter(record('b', 4)),
      letter(record('a', 5, { partition: 1 })),
    ])
    const first = await desk.replay('--reason', 'retriesExhausted')
    expect(first.status).toBe(1)
    expect(first.stdout).toMatch(/orders-0@3 +held back +It would pass orders-0@2/)
    expect(first.stderr).toContain('--allow-reorder')
    expect(await desk.sentByKey()).toEqual({ a: [1, 5], b: [4] })
    expect((await desk.replay('--reason', 'retriesExhausted', '--allow-reorder')).status).toBe(0)
    expect(await desk.counts()).toEqual({ visible: 1, hidden: 0 })
  })

  test('is not deleted as a copy of a selected one, and keeps its place', async () => {
    const again = letter(record('a', 1), { reason: 'stale' })
    await desk.put([letter(record('a', 1)), again, letter(record('a', 2))])
    const replayed = await desk.replay('--json', '--reason', 'retriesExhausted')
    expect(leftOf(replayed)).toEqual([[2, 'heldBack']])
    expect(await desk.sentByKey()).toEqual({ a: [1] })
    expect(await desk.counts()).toEqual({ visible: 2, hidden: 0 })
  })

  test('holds them back too if only its S3 object is damaged', async () => {
    const pointer = await desk.putLarge(letter(record('a', 1, { value: Buffer.alloc(1e6) })))
    await desk.objects().put(pointer, '{}')
    await desk.put([letter(record('a', 2)), letter(record('b', 3))])
    expect(leftOf(await desk.replay('--json'))).toEqual([[2, 'heldBack']])
    expect(await desk.sentByKey()).toEqual({ b: [3] })
  })

  test('is reported and left if it cannot be read, while the rest go', async () => {
    const id = await desk.putBody('{"truncated":')
    await desk.put(letters(4, 2))
    expect(await desk.replay('--json')).toMatchObject({
      status: 1,
      json: { replayed: 4, unreadable: [{ id }] },
    })
    expect(await desk.servers.peek(desk.queue)).toEqual(['{"truncated":'])
    expect(await desk.counts()).toEqual({ visible: 1, hidden: 0 })
  })
})

describe('when sends fail', () => {
  test('a refused entry stays with the rest of its key, and a second run completes', async () => {
    await desk.put(letters(12, 3))
    desk.on(
      SendMessageBatchCommand,
      failing((entry) => offsetOf(entry) === 4, true),
    )
    const first = await desk.replay('--json', '--allow-reorder')
    expect(first.status).toBe(1)
    expect(leftOf(first)).toEqual([
      [4, 'failed'],
      [7, 'heldBack'],
      [10, 'heldBack'],
    ])
    expect(await desk.sentByKey()).toEqual({ ...offsetsByKey(12, 3), k1: [1] })
    expect(await desk.counts()).toEqual({ visible: 3, hidden: 0 })
    desk.heal()
    expect((await desk.replay()).status).toBe(0)
    expect(await desk.sentByKey()).toEqual(offsetsByKey(12, 3))
  })

  test('only the entries that failed for a moment are sent again', async () => {
    await desk.put(letters(30, 10))
    const failed = new Set()
    const once = (entry) => {
      const offset = offsetOf(entry)
      return offset % 3 === 0 && !failed.has(offset) && Boolean(failed.add(offset))
    }
    desk.on(SendMessageBatchCommand, failing(once, false))
    expect((await desk.replay()).status).toBe(0)
    expect(failed.size).toBe(10)
    expect(await desk.sentByKey()).toEqual(offsetsByKey(30, 10))
  })

  test('a lost answer is asked for again without a second message', async () => {
    await desk.put(letters(6, 2))
    let calls = 0
    desk.on(SendMessageBatchCommand, async (_, proceed) => {
      const answer = await proceed()
      if (++calls % 2 === 1) throw Object.assign(new Error('reset'), { code: 'ECONNRESET' })
      return answer
    })
    expect((await desk.replay()).status).toBe(0)
    expect(await desk.sentByKey()).toEqual(offsetsByKey(6, 2))
  })

  test('an entry that SQS does not mention counts as unsent', async () => {
    await desk.put(letters(2, 2))
    desk.on(SendMessageBatchCommand, () => ({}))
    expect((await desk.replay('--json')).json).toMatchObject({ replayed: 0, failed: 2 })
    expect(await desk.counts()).toEqual({ visible: 2, hidden: 0 })
  })

  test('a target that refuses everything stops the run, and nothing is deleted', async () => {
    await desk.put(letters(150, 150))
    desk.on(SendMessageBatchCommand, () => Promise.reject(serviceError('AccessDenied', 403)))
    const { status, json } = await desk.replay('--json')
    expect({ status, ...json }).toMatchObject({ status: 1, failed: 100, notAttempted: 50 })
    expect(json.stoppedBy).toContain('The service says AccessDenied')
    expect(await desk.counts()).toEqual({ visible: 150, hidden: 0 })
  })

  test('a message that cannot be deleted is repeated before, never after, what follows it', async () => {
    await desk.put(letters(6, 2))
    let entries = 0
    const firstOnly = () => ++entries === 1
    desk.on(DeleteMessageBatchCommand, failing(firstOnly, true))
    const first = await desk.replay('--json')
    expect(leftOf(first)).toEqual([
      [0, 'notRemoved'],
      [2, 'heldBack'],
      [4, 'heldBack'],
    ])
    await desk.replay()
    expect(await desk.sentByKey()).toEqual({ k0: [0, 0, 2, 4], k1: [1, 3, 5] })
  })

  test('a role that may not delete stops the run after one wave', async () => {
    await desk.put(letters(150, 150))
    desk.on(DeleteMessageBatchCommand, () => Promise.reject(serviceError('AccessDenied', 403)))
    expect((await desk.replay('--json')).json).toMatchObject({ notRemoved: 100, notAttempted: 50 })
  })
})

describe('the end of a run', () => {
  test('comes although every replay fails again and lands back in the queue', async () => {
    await desk.put(letters(20, 4))
    desk.on(SendMessageBatchCommand, async (input, proceed) => {
      for (const { MessageBody } of input.Entries) await desk.putBody(MessageBody)
      return proceed()
    })
    expect((await desk.replay('--json')).json).toMatchObject({ selected: 20, replayed: 20 })
    expect(await desk.sentByKey()).toEqual(offsetsByKey(20, 4))
    expect(await desk.counts()).toEqual({ visible: 20, hidden: 0 })
  })

  test('comes although new dead letters never stop arriving, which it leaves', async () => {
    await desk.put(letters(40, 4))
    let offset = 1000
    desk.on(ReceiveMessageCommand, async (_, proceed) => {
      await new Promise((resolve) => setTimeout(resolve, 3))
      await desk.put([letter(record('k0', offset++))])
      const answer = await proceed()
      await desk.put([letter(record('k1', offset++))])
      return answer
    })
    const { json } = await desk.replay('--json')
    expect(json).toMatchObject({ replayed: 40, unseen: 0 })
    expect(json.arrivedLate).toBeGreaterThan(0)
    expect(await desk.sentByKey()).toEqual(offsetsByKey(40, 4))
    expect(await desk.counts()).toEqual({ visible: offset - 1000, hidden: 0 })
  })

  test('by an interruption leaves the rest to a second run, with no gap or repeat', async () => {
    await desk.put(letters(60, 5))
    const interruption = new AbortController()
    let calls = 0
    desk.on(SendMessageBatchCommand, (_, proceed) => {
      if (++calls === 3) interruption.abort()
      return proceed()
    })
    const { json } = await run(desk.replayArgs('--json'), interruption.signal)
    expect(json).toMatchObject({ isInterrupted: true, replayed: 15, notAttempted: 45 })
    expect(await desk.counts()).toEqual({ visible: 45, hidden: 0 })
    expect((await desk.replay()).status).toBe(0)
    expect(await desk.sentByKey()).toEqual(offsetsByKey(60, 5))
  })

  test('by an interruption during the scan sends nothing', async () => {
    await desk.put(letters(200, 5))
    const interruption = new AbortController()
    desk.on(ReceiveMessageCommand, (_, proceed) => proceed().finally(() => interruption.abort()))
    const { json } = await run(desk.replayArgs('--json', '--allow-reorder'), interruption.signal)
    expect(json.error.code).toBe('INTERRUPTED')
    expect(await desk.sent()).toEqual([])
    expect(await desk.counts()).toEqual({ visible: 200, hidden: 0 })
  })
})
