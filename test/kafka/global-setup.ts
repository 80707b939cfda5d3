import { startCluster } from './broker/cluster.ts'
import { installKafka } from './broker/java.ts'
import { withAdmin } from './support/kafkajs.ts'

const QUICK = { 'group.initial.rebalance.delay.ms': 0, 'log.cleaner.backoff.ms': 200 }

/** Provides the broker that most tests share. Those that kill or secure one start their own. */
export default async function setup({ provide }) {
  const given = process.env.KAFKA_BROKERS
  if (given) {
    await withAdmin(given, (admin) => admin.describeCluster(), { retries: 2 }).catch((cause) => {
      throw new Error(`No broker answers at KAFKA_BROKERS=${given}.`, { cause })
    })
  }
  await installKafka()
  const cluster = given ? undefined : await startCluster({ config: QUICK })
  provide('brokers', given || cluster.brokers)
  return () => cluster?.stop()
}
