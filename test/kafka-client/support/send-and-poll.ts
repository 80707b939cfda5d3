import { eachRecord, text } from 'kafka-lambda-kit'
import { kafkaProducer, poller } from 'kafka-lambda-kit/kafka'

// A program to bundle. It closes no producer: a warm connection must not keep Node alive.

async function main() {
  for (const compression of ['gzip', 'snappy', 'lz4', 'zstd']) {
    const producer = kafkaProducer({ topic: 'orders', compression })
    await producer.withContext({}, () => producer.send({ value: compression }))
  }
  const print = eachRecord({ value: text() }, ({ value }) => console.log(value))
  await poller(print, { topic: 'orders', groupId: 'billing' })({}, {})
}

main()
