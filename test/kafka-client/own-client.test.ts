import dns from 'node:dns'
import { explainKafkaError, failFastConfig } from 'kafka-lambda-kit/kafka'
import kafkajs from 'kafkajs'
import { describe, expect, test, vi } from 'vitest'
import { newAuthority } from './support/certificates.ts'
import { ERROR, fakeBroker } from './support/fake-broker.ts'

const BUDGET_MS = 3000
vi.setConfig({ maxConcurrency: 20 })

async function failingSend(config, { topic = 'orders', ...options } = {}) {
  const { client } = failFastConfig({ budgetMs: BUDGET_MS })
  const kafka = new kafkajs.Kafka({ ...client, logLevel: kafkajs.logLevel.NOTHING, ...config })
  const createPartitioner = kafkajs.Partitioners.DefaultPartitioner
  const producer = kafka.producer({ createPartitioner, ...options })
  const startedAt = Date.now()
  try {
    await producer.connect()
    await producer.send({ topic, messages: [{ value: 'a' }] })
  } catch (error) {
    return { error: explainKafkaError(error), elapsedMs: Date.now() - startedAt }
  } finally {
    await producer.disconnect()
  }
}

describe("kafkajs's own producer with failFastConfig", { concurrent: true }, () => {
  const silences = ['*', 'Metadata', 'Produce'].flatMap((api) => [
    [api, false],
    [api, true],
  ])

  test.for(silences)(
    'gives up within the budget when %s is not answered (idempotent: %s)',
    async ([api, idempotent], t) => {
      const broker = await fakeBroker(t)
      broker.on(api, { drop: true })
      const { error, elapsedMs } = await failingSend({ brokers: [broker.brokers] }, { idempotent })
      expect(error.code).toBe('KAFKA_SILENT')
      expect(elapsedMs).toBeLessThan(BUDGET_MS)
    },
  )
})

describe('explainKafkaError finds under the retries', () => {
  test('a refused connection', async (t) => {
    const broker = await fakeBroker(t)
    broker.refuse()
    const { error } = await failingSend({ brokers: [broker.brokers] })
    expect(error).toMatchObject({
      code: 'KAFKA_REFUSED',
      cause: { name: 'KafkaJSNumberOfRetriesExceeded' },
    })
    expect(error.message).toContain(broker.brokers)
  })

  test('a name that does not resolve', async (t) => {
    const notFound = Object.assign(new Error('not found'), { code: 'ENOTFOUND' })
    vi.spyOn(dns, 'lookup').mockImplementation((...args) => setImmediate(args.at(-1), notFound))
    t.onTestFinished(() => vi.restoreAllMocks())
    const { error } = await failingSend({ brokers: ['kafka.invalid:9092'] })
    expect(error.code).toBe('KAFKA_DNS_FAILED')
  })

  test('a certificate that is not trusted', async (t) => {
    const { brokers } = await fakeBroker(t, { tls: newAuthority().broker })
    const { error } = await failingSend({ brokers: [brokers], ssl: true })
    expect(error.code).toBe('KAFKA_TLS_FAILED')
  })

  test.for([
    ['SaslAuthenticate', ERROR.saslFailed, 'KAFKA_SASL_FAILED'],
    ['Metadata', ERROR.topicDenied, 'KAFKA_NOT_AUTHORIZED'],
    ['Metadata', 3, 'KAFKA_UNKNOWN_TOPIC'],
  ])('%s answered with error %i', async ([api, errorCode, code], t) => {
    const broker = await fakeBroker(t)
    broker.on(api, { errorCode })
    const sasl = { mechanism: 'plain', username: 'a', password: 'b' }
    expect((await failingSend({ brokers: [broker.brokers], sasl })).error.code).toBe(code)
  })
})

test('explainKafkaError returns any other error as it is', () => {
  for (const error of [new Error('mine'), null, 'text'])
    expect(explainKafkaError(error)).toBe(error)
})

test('failFastConfig stops a consumer for good instead of restarting it', async (t) => {
  const broker = await fakeBroker(t)
  broker.on('FindCoordinator', { drop: true })
  const config = failFastConfig({ budgetMs: BUDGET_MS })
  const kafka = new kafkajs.Kafka({ ...config.client, brokers: [broker.brokers], logLevel: 0 })
  const consumer = kafka.consumer({ ...config.consumer, groupId: 'billing' })
  const crash = new Promise((resolve) => consumer.on(consumer.events.CRASH, resolve))
  await consumer.subscribe({ topics: ['orders'] })
  await consumer.run({ eachMessage: async () => {} })
  expect((await crash).payload.restart).toBe(false)
})
