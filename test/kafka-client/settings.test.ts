import {
  deadLetterTopic,
  ensureTopics,
  failFastConfig,
  kafkaProducer,
  poller,
} from 'kafka-lambda-kit/kafka'
import { expect, test } from 'vitest'
import { toSettings } from '../../shared/kafka/client/options.ts'
import { fakeBroker } from './support/fake-broker.ts'
import { invoke, producerFor } from './support/invoke.ts'

const handler = () => {}

test.for([
  [() => kafkaProducer({ broker: 'a:1' }), 'broker'],
  [() => kafkaProducer({ auth: 'kerberos' }), 'scram-sha-512'],
  [() => deadLetterTopic({ topic: 'no spaces' }), 'a topic name'],
  [() => poller({ topic: 'orders' }), 'takes a handler'],
  [() => poller(handler, { batchSize: 0 }), 'batchSize'],
  [() => poller(handler, { startingPosition: new Date('never') }), 'startingPosition'],
  [() => failFastConfig({ budgetMs: 10 }), 'budgetMs'],
  [() => ensureTopics([{ name: 'orders' }]), 'partitions'],
])('refuses bad options at once (%#)', async ([create, message]) => {
  await expect(async () => create()).rejects.toThrow(message)
})

test.for([
  [{ KAFKA_KIT_BROKERS: '' }, 'set KAFKA_KIT_BROKERS'],
  [{ KAFKA_KIT_BROKERS: 'localhost' }, 'is not host:port'],
  [{ KAFKA_KIT_BROKERS: 'arn:aws:kafka:us-east-1:1:cluster/a/b' }, 'get-bootstrap-brokers'],
  [{ KAFKA_KIT_TOPIC: '' }, 'set KAFKA_KIT_TOPIC'],
  [{ KAFKA_KIT_GROUP_ID: ' ' }, 'set KAFKA_KIT_GROUP_ID'],
  [{ KAFKA_KIT_BATCH_SIZE: 'many' }, 'KAFKA_KIT_BATCH_SIZE must be'],
  [{ KAFKA_KIT_STARTING_POSITION: '2026-01-31T08:00' }, 'a time with its zone'],
  [{ KAFKA_KIT_TLS: 'yes' }, 'KAFKA_KIT_TLS must be'],
  [{ KAFKA_KIT_AUTH: 'plain' }, 'set KAFKA_KIT_SECRET_ARN'],
  [{ KAFKA_KIT_SECRET_ARN: 'login' }, 'set KAFKA_KIT_AUTH'],
  [{ KAFKA_KIT_AUTH: 'iam', KAFKA_KIT_TLS: 'false' }, 'needs TLS'],
])('says what is wrong with %j before it connects', async ([wrong, message], t) => {
  const broker = await fakeBroker(t)
  const env = {
    KAFKA_KIT_BROKERS: broker.brokers,
    KAFKA_KIT_TOPIC: 'orders',
    KAFKA_KIT_GROUP_ID: 'billing',
    ...wrong,
  }
  expect((await invoke(poller(handler), { env })).error.message).toContain(message)
  expect(broker.connections).toBe(0)
})

test('reads addresses as consoles print them, and the region from an MSK name', () => {
  const msk = 'b-1.demo.c2.kafka.eu-north-1.amazonaws.com'
  const options = { brokers: `${msk}:9098, SASL_SSL://a.example:9092,[::1]:9093`, auth: 'iam' }
  expect(toSettings('test', options, { AWS_REGION: 'us-east-1' })).toMatchObject({
    brokers: [
      { host: msk, port: 9098 },
      { host: 'a.example', port: 9092 },
      { host: '::1', port: 9093 },
    ],
    tls: true,
    region: 'eu-north-1',
  })
})

test.for([
  [{ key: 'a' }, 'value'],
  [{ value: { card: '4111' } }, 'JSON.stringify'],
  [{ value: 'a', headers: new Map() }, 'headers'],
  [{ value: 'a', messages: [] }, 'messages'],
])('refuses the message %j without quoting it', async ([message, problem], t) => {
  const broker = await fakeBroker(t)
  const { error } = await producerFor(t, { brokers: broker.brokers }).sendAll([message])
  expect(error.message).toContain(problem)
  expect(error.message).not.toContain('4111')
  expect(broker.connections).toBe(0)
})
