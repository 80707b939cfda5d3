import middy from '@middy/core'
import * as kit from 'kafka-lambda-kit'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { records } from '../support/recorder.ts'
import { neverAccepts, silent, spoilsFirst, stallsMidBody } from './broken-endpoints.ts'
import { useDeployment } from './deployment.ts'

const deployment = useDeployment()
const event = kafkaEvent(records(3))
const build = (work, ...middleware) =>
  middy(kit.eachRecord({}, work)).use([kit.deadline({ reserveMs: 1500 }), ...middleware])

async function route(service, start) {
  const endpoint = await start()
  onTestFinished(endpoint.close)
  vi.stubEnv(`AWS_ENDPOINT_URL_${service}`, endpoint.url)
  return endpoint
}

describe.each([
  ['never accepts', neverAccepts],
  ['stays silent', silent],
  ['stalls mid-body', stallsMidBody],
])('an endpoint that %s', (_name, start) => {
  test.each([
    ['DYNAMODB', kit.idempotency],
    ['SQS', () => kit.offload({ when: () => true })],
  ])('as %s ends the invocation in time, with nothing acknowledged', async (service, step) => {
    const endpoint = await route(service, start)
    // The SDK prefers the queue's own host to a default endpoint.
    vi.stubEnv('KAFKA_KIT_OFFLOAD_QUEUE_URL', `${endpoint.url}/000000000000/offload`)
    const work = vi.fn()
    const { error, outcomes } = await deployment.invoke(build(work, step()), event, 3000)
    // Past the timeout middy would have thrown its own error.
    expect(error.code).toBe('BATCH_UNFINISHED')
    expect(outcomes.unfinished).toBe(3)
    expect(work).not.toHaveBeenCalled()
    await expect.poll(endpoint.openSockets).toBe(0)
  })
})

test.each([
  ['hangs', (socket) => socket.resume()],
  ['is reset', (socket) => socket.once('data', () => socket.resetAndDestroy())],
  ['arrives and loses its answer', (socket, upstream) => socket.pipe(upstream)],
])('a request that %s is made again in the same invocation', async (_name, spoil) => {
  await route('DYNAMODB', () => spoilsFirst(deployment.servers.endpoints.dynamoDb, spoil))
  const work = vi.fn()
  const { outcomes } = await deployment.invoke(build(work, kit.idempotency()), event, 6000)
  expect(outcomes.processed).toBe(3)
  expect(work).toHaveBeenCalledTimes(3)
})
