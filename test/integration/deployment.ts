import { randomUUID } from 'node:crypto'
import { ReceiveMessageCommand } from '@aws-sdk/client-sqs'
import { afterAll, afterEach, beforeAll, beforeEach, vi } from 'vitest'
import { startServers } from '../../cli/local/servers.ts'
import { withRuntime } from '../../shared/handler/runtime.ts'
import { ENV } from '../../shared/settings/environment.ts'
import { lambdaContext } from '../../shared/testing/lambda-context.ts'
import { toSqsRecord } from '../../shared/testing/sqs-record.ts'

/** Local servers for a test file, with a new scope and new queues in each test's environment. */
export function useDeployment() {
  const deployment = { servers: undefined, env: undefined, invoke, receive }
  beforeAll(async () => {
    deployment.servers = await startServers()
  })
  afterAll(() => deployment.servers.stop())
  beforeEach(async () => {
    const { env, createQueue } = deployment.servers
    const name = randomUUID()
    deployment.env = {
      ...env,
      [ENV.scope]: name,
      [ENV.offloadQueueUrl]: await createQueue(`${name}.fifo`),
      [ENV.deadLetterQueueUrl]: await createQueue(name),
    }
    for (const [variable, value] of Object.entries(deployment.env)) vi.stubEnv(variable, value)
  })
  afterEach(() => vi.unstubAllEnvs())

  async function invoke(handler, event, timeoutMs = 30_000) {
    const run = {}
    const context = withRuntime(lambdaContext({ timeoutMs }), {
      write: () => {},
      onReport: ({ outcomes, deliveries }) =>
        Object.assign(run, { outcomes, results: deliveries.map(({ result }) => result) }),
    })
    try {
      run.response = await handler(event, context)
    } catch (error) {
      if (!run.outcomes) throw error
      run.error = error
    }
    return { ...run, leftMs: context.getRemainingTimeInMillis() }
  }

  /** What a queue has ready, as the event that Lambda would make of it. */
  async function receive(QueueUrl) {
    const input = { QueueUrl, MaxNumberOfMessages: 10, MessageSystemAttributeNames: ['All'] }
    const { Messages = [] } = await deployment.servers.sqs.send(new ReceiveMessageCommand(input))
    const Records = Messages.map(({ MessageId: id, Body: body, ReceiptHandle, Attributes }) => ({
      ...toSqsRecord({ id, body, groupId: Attributes.MessageGroupId, receiveCount: 1 }),
      receiptHandle: ReceiptHandle,
    }))
    return { Records }
  }

  return deployment
}
