import kafkajs from 'kafkajs'

// The tests set up and look at a cluster through kafkajs's public API, not the code under test.

export const kafkaAt = (brokers, retry = { retries: 10, maxRetryTime: 2000 }) =>
  new kafkajs.Kafka({
    brokers: brokers.split(','),
    logLevel: kafkajs.logLevel.NOTHING,
    connectionTimeout: 10_000,
    retry,
  })

export async function withAdmin(brokers, work, retry) {
  const admin = kafkaAt(brokers, retry).admin()
  try {
    await admin.connect()
    return await work(admin)
  } finally {
    await admin.disconnect()
  }
}
