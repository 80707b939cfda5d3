import * as fc from 'fast-check'
import { expect, test } from 'vitest'
import { COMPRESSIONS } from '../../shared/kafka/wire/compression.ts'
import { batchAt, RECORDS_FROM, read, reseal, wireRecord } from './support/batches.ts'
import { fakeBroker } from './support/fake-broker.ts'
import { invoke, range } from './support/invoke.ts'
import { pollerOf } from './support/polling.ts'

const [START, END] = [1000, 1009]
const valueAt = (offset) => `record ${offset} `.repeat(4)

const logOf = (compression) =>
  Promise.all(
    [START, START + 3, START + 6].map((base) => {
      const records = range(3).map((index) => wireRecord(valueAt(base + index)))
      return batchAt(base, records, { compression })
    }),
  )

/** What was read must be all of the log up to where the next fetch begins, or nothing moves. */
async function expectNoSkip(bytes) {
  const fetched = await read([bytes], { offset: START, stableOffset: END }).catch((error) => {
    expect(error).toMatchObject({ code: 'KAFKA_BATCH_UNREADABLE', handling: 'hold' })
    return { records: [], nextOffset: START }
  })
  const offsets = range(fetched.nextOffset - START).map((index) => START + index)
  const got = fetched.records.map(({ offset, rawValue }) => `${offset} ${rawValue}`)
  expect(got).toEqual(offsets.map((offset) => `${offset} ${valueAt(offset)}`))
}

test.for(COMPRESSIONS)('skips no %s record wherever a response is cut', async (compression) => {
  const bytes = Buffer.concat(await logOf(compression))
  for (const length of range(bytes.length + 1)) await expectNoSkip(bytes.subarray(0, length))
})

test('skips no record whichever bit of a response is flipped', async () => {
  const bytes = Buffer.concat(await logOf('lz4'))
  for (const bit of range(bytes.length * 8)) {
    const damaged = Buffer.from(bytes)
    damaged[bit >> 3] ^= 1 << (bit & 7)
    await expectNoSkip(damaged)
  }
})

test.for(COMPRESSIONS)(
  'gives every record of a %s batch or none, when damage comes with a right checksum',
  async (compression) => {
    const [batch] = await logOf(compression)
    const at = fc.integer({ min: RECORDS_FROM - 4, max: batch.length - 1 })
    const changes = fc.array(fc.tuple(at, fc.nat(255)), { minLength: 1, maxLength: 4 })
    const holds = fc.asyncProperty(changes, fc.nat(3), async (changes, cut) => {
      const damaged = Buffer.from(batch)
      for (const [index, byte] of changes) damaged[index] = byte
      const bytes = reseal(damaged.subarray(0, batch.length - cut))
      await read([bytes], { offset: START }).then(
        ({ records }) => expect(records.map(({ offset }) => offset - START)).toEqual(range(3)),
        (error) => expect(error.code).toBe('KAFKA_BATCH_UNREADABLE'),
      )
    })
    await fc.assert(holds, { seed: 5, numRuns: 500 })
  },
)

test.for([0, -1])('does not take a count of %i for a batch without records', async (count) => {
  const [batch] = await logOf('none')
  batch.writeInt32BE(count, RECORDS_FROM - 4)
  await expect(read([reseal(batch)], { offset: START })).rejects.toThrow('cannot be read')
})

test.for([
  ['content', (batch) => batch.length - 1, 'checksum is wrong'],
  ['length', () => 9, 'length is wrong'],
  ['offset', () => 5, 'offsets are outside the partition'],
])(
  'a poller stops one partition before a batch with a damaged %s, and reads the others',
  async ([, place, problem], t) => {
    const broker = await fakeBroker(t, { topics: { orders: 2 } })
    for (const keys of ['ab', 'cd', 'ef']) await broker.fill(keys)
    await broker.fill('xyz', 1)
    const { bytes } = broker.topics.get('orders')[0].batches[1]
    bytes[place(bytes)] ^= 0x40
    const { error } = await invoke(pollerOf(broker).handler)
    expect(error.code).toBe('KAFKA_BATCH_UNREADABLE')
    expect(error.message).toMatch(new RegExp(`orders-0@2 .*${problem}`))
    expect(broker.group.offsets).toEqual({ 0: 2, 1: 3 })
  },
)
