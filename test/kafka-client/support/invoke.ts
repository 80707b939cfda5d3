import { AsyncLocalStorage, createHook } from 'node:async_hooks'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { kafkaProducer } from 'kafka-lambda-kit/kafka'
import { lambdaContext } from 'kafka-lambda-kit/testing'
import { withRuntime } from '../../../shared/handler/runtime.ts'

const invocations = new AsyncLocalStorage()
createHook({
  init(_id, type, _trigger, resource) {
    if (type === 'Timeout') invocations.getStore()?.push(resource)
  },
}).enable()

/**
 * Invokes a handler in this process and never rejects. `lateInvocations` takes the result, whose
 * `timers` are all that the invocation set and whose `results` say what became of each record.
 */
export async function invoke(handler, { event = {}, timeoutMs = 30_000, env = {} } = {}) {
  const run = { timeoutAt: Date.now() + timeoutMs, timers: [], log: [], results: [] }
  const context = withRuntime(lambdaContext({ timeoutMs }), {
    env: { AWS_REGION: 'us-east-1', ...env },
    write: (line) => run.log.push(line),
    onReport: ({ deliveries }) => run.results.push(...deliveries.map(({ result }) => result)),
  })
  try {
    run.response = await invocations.run(run.timers, () => handler(event, context))
  } catch (error) {
    run.error = error
  }
  run.returnedAt = Date.now()
  // A destroyed socket tells its listeners in the next turn.
  await nextTurn()
  await nextTurn()
  run.leftBehind = run.timers.filter((timer) => !timer._destroyed).length
  return run
}

/** A producer to `orders` that ends with the test. Each `sendAll` is one invocation. */
export function producerFor({ onTestFinished }, options) {
  const producer = kafkaProducer({ topic: 'orders', ...options })
  onTestFinished(() => producer.close())
  async function sendAll(messages, invocation) {
    let settled
    const work = async () => {
      const toMessage = (value) => (typeof value === 'string' ? { value } : value)
      settled = await Promise.allSettled(messages.map((each) => producer.send(toMessage(each))))
    }
    const run = await invoke((_, context) => producer.withContext(context, work), invocation)
    const codes = settled.map(({ reason }) => reason?.code)
    return { ...run, codes, positions: settled.map(({ value }) => value) }
  }
  return { ...producer, sendAll }
}

export const range = (count) => Array.from({ length: count }, (_, index) => index)
