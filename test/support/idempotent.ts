import { deadline, eachRecord, idempotency } from 'kafka-lambda-kit'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { recorder } from './recorder.ts'
import { build, createWorld } from './world.ts'

export const once = (handler, options = {}, batch = {}) =>
  build(eachRecord(batch, handler), deadline(), idempotency(options))

/** A consumer with `idempotency()` under the fake clock, which is cold for every batch. */
export function setUp(options = {}, behave = undefined) {
  const world = createWorld()
  const { handler, started, finished } = recorder(behave)
  const send = (list, how) => world.invoke(once(handler, options), kafkaEvent(list), how)
  return { world, send, started, finished }
}
