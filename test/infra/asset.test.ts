import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { deployLocally } from './support/local-deploy.ts'
import { addConsumer, newStack, synthesize } from './support/synthesize.ts'
import { watchedMetrics } from './support/watched-metrics.ts'

const LARGE = 'x'.repeat(900_000)
const base64 = (text) => Buffer.from(text).toString('base64')

/** Each value on a partition and under a key of its own. */
const eventOf = (values) => ({
  eventSource: 'aws:kafka',
  records: Object.fromEntries(
    values.map((value, partition) => [
      `orders-${partition}`,
      [
        {
          topic: 'orders',
          partition,
          offset: 7,
          timestamp: Date.now(),
          timestampType: 'CREATE_TIME',
          key: base64(`key-${partition}`),
          value: base64(JSON.stringify(value)),
          headers: [],
        },
      ],
    ]),
  ),
})

describe('the synthesized assets, in plain Node with the environment of their template', () => {
  let local
  let consumer
  let redelivery
  let worker

  beforeAll(async () => {
    const stack = newStack({ bundles: true })
    addConsumer(stack, { provisionedPollers: {} })
    local = await deployLocally(synthesize(stack))
    const event = eventOf([
      { id: 'a' },
      { id: 'b', fail: 'for good', note: LARGE },
      { id: 'c', heavy: true, note: LARGE },
      { id: 'd', heavy: true, fail: 'for good', note: LARGE },
      { id: 'e', heavy: true, fail: 'for now' },
    ])
    consumer = await local.invoke('OrdersFunction', event)
    redelivery = await local.invoke('OrdersFunction', event)
    worker = await local.invoke('OrdersWorker', await local.receive('OrdersOffloadQueue'))
  }, 180_000)
  afterAll(() => local?.stop())

  it('account for every record, and answer as the mapping expects', () => {
    expect(consumer.response).toEqual({ batchItemFailures: [] })
    expect(consumer.reports).toMatchObject([{ Processed: 1, DeadLettered: 1, Offloaded: 3 }])
    expect(redelivery.reports).toMatchObject([{ Duplicate: 5 }])
    expect(worker.reports).toMatchObject([{ Processed: 1, DeadLettered: 1, Unfinished: 1 }])
    expect(worker.response.batchItemFailures).toHaveLength(1)
  })

  it('call only what their roles allow', () => {
    expect([consumer, redelivery, worker].flatMap(({ denied }) => denied)).toEqual([])
    expect(consumer.actions).toEqual(
      expect.arrayContaining(['dynamodb:UpdateItem', 's3:PutObject', 'sqs:SendMessage']),
    )
    expect(worker.actions).toEqual(
      expect.arrayContaining([
        'dynamodb:UpdateItem',
        's3:GetObject',
        's3:PutObject',
        'sqs:ChangeMessageVisibility',
        'sqs:SendMessage',
      ]),
    )
  })

  it('emit every metric of ours that is watched, with the same dimensions', () => {
    const emitted = [...consumer.reports, ...worker.reports].flatMap((report) =>
      report._aws.CloudWatchMetrics.flatMap(({ Namespace, Dimensions, Metrics }) =>
        Dimensions.flatMap((names) =>
          Metrics.map(({ Name }) => ({
            namespace: Namespace,
            name: Name,
            dimensions: Object.fromEntries(names.map((name) => [name, report[name]])),
          })),
        ),
      ),
    )
    const ours = watchedMetrics(local).filter(({ namespace }) => !namespace.startsWith('AWS/'))
    expect(ours.length).toBeGreaterThan(20)
    for (const { id, ...metric } of ours) expect(emitted).toContainEqual(metric)
  })

  it('drain any redriven body into the dead-letter queue unchanged', async () => {
    const body = ' {"not": "ours", "text": "é\t€"}\r\n'
    const { error, denied, actions } = await local.invoke('OrdersDrain', { Records: [{ body }] })
    expect({ error, denied, actions }).toEqual({ denied: [], actions: ['sqs:SendMessage'] })
    expect(await local.bodiesIn('OrdersDeadLetterQueue')).toContain(body)
  })

  it('fail the drain when the dead-letter queue refuses, so that the message stays', async () => {
    const body = 'x'.repeat(1_048_577)
    const { error } = await local.invoke('OrdersDrain', { Records: [{ body }] })
    expect(error).toMatch(/InvalidParameterValue/)
  })
})
