import { DeleteMessageBatchCommand, SendMessageBatchCommand } from '@aws-sdk/client-sqs'
import { describe, expect, test } from 'vitest'
import { leftOf, letters, offsetOf, offsetsByKey, serviceError, useDesk } from './desk.ts'

const desk = useDesk()

/** Fails the entries of a batch that `fails` picks, and lets the others through. */
const failing = (fails, SenderFault) => async (input, proceed) => {
  const { true: bad = [], false: good = [] } = Object.groupBy(input.Entries, fails)
  const { Successful } = good.length > 0 ? await proceed({ ...input, Entries: good }) : {}
  return { Successful, Failed: bad.map(({ Id }) => ({ Id, Code: 'Refused', SenderFault })) }
}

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
