import * as kit from 'kafka-lambda-kit'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { expect, test } from 'vitest'
import { recorder } from '../support/recorder.ts'
import { build, createWorld } from '../support/world.ts'

// A request that its sender gave up on, or that was frozen with it, can still reach the table.

const eventOf = (...offsets) => kafkaEvent(offsets.map((offset) => ({ key: 'a', offset })))

function setUp(middleware, options) {
  const world = createWorld()
  const { handler: work, finished } = recorder(undefined, options)
  const handler = build(kit.eachRecord({}, work), kit.deadline(), ...middleware)
  const send = (...offsets) => world.invoke(handler, eventOf(...offsets))

  /** Sends a batch whose matching writes get no answer, and returns a way to let them arrive. */
  async function sendDelaying(matches, ...offsets) {
    const delayed = []
    world.fault = ({ method, args }) =>
      method === 'update' && matches(args[1]) && delayed.push(args) && 'hang'
    await send(...offsets)
    world.fault = () => undefined
    expect(delayed).not.toEqual([])
    return async () => {
      for (const args of delayed) await world.table.update(...args)
    }
  }
  return { world, handler, finished, send, sendDelaying }
}

test('a late hold does not move back one that names the same record as before', async () => {
  const heavy = kit.offload({ when: ({ offset }) => offset === 1 })
  const { world, handler, finished, send, sendDelaying } = setUp([kit.idempotency(), heavy])
  world.fault = ({ service }) => service === 'queue' && 'reject'
  await send(1, 2, 3)
  const arrive = await sendDelaying(({ id }) => id.startsWith('h#'), 1)
  await send(1, 2, 3)
  await arrive()
  await world.runWorker(handler, { batchSize: 1 })
  await send(4)
  await world.runWorker(handler)
  expect(finished).toEqual([1, 2, 3, 4])
})

test("a late claim of a business key does not end the same record's live claim", async () => {
  const byKey = kit.idempotency({ key: () => 'order' })
  const { world, handler, finished, sendDelaying } = setUp([byKey], { durationMs: 500 })
  const arrive = await sendDelaying(({ id }) => id.startsWith('k#'), 1)
  await world.wait(3000)
  const redelivery = world.start(handler, eventOf(1))
  await world.wait(100)
  await arrive()
  const twin = world.start(handler, kafkaEvent([{ partition: 1, offset: 7 }]))
  await world.clock.run(Promise.all([redelivery.done, twin.done]))
  expect(finished).toEqual([1])
})

test("a late lease and a late completion do not undo another invocation's work", async () => {
  const { finished, send, sendDelaying } = setUp([kit.idempotency()])
  const counts = { leases: 0, completions: 0 }
  const isFirst = ({ returnsItem }) => ++counts[returnsItem ? 'leases' : 'completions'] === 1
  const arrive = await sendDelaying(isFirst, 1)
  await send(2, 3, 4)
  await arrive()
  await send(2, 3, 4)
  expect(finished).toEqual([1, 2, 3, 4])
})

test('an invocation that lost its lease to a faster clock does not move the hold back', async () => {
  const heavy = kit.offload({ when: ({ offset }) => offset === 1 })
  const { world, handler, finished, send } = setUp([kit.idempotency(), heavy])
  world.fault = () => world.requests.length === 2 && 'hang'
  const slow = world.start(handler, eventOf(1))
  await world.wait(50)
  await world.invoke(handler, eventOf(1, 2, 3), { skewMs: 4000 })
  await world.clock.run(slow.done)
  await world.runWorker(handler, { batchSize: 1 })
  await send(4)
  await world.runWorker(handler)
  expect(finished).toEqual([1, 2, 3, 4])
})
