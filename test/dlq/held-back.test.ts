import { describe, expect, test } from 'vitest'
import { leftOf, letter, letters, record, useDesk } from './desk.ts'

const desk = useDesk()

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
