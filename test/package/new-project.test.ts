import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, inject, it } from 'vitest'
import { gitUrl, projectWith, write } from './support/folders.ts'
import { run } from './support/shell.ts'

describe.each([
  ['the tarball', () => inject('tarball')],
  ['a git URL', gitUrl],
])('after an install from %s into an empty folder, what init says to run', (_, source) => {
  let folder
  let next

  const advice = (start) => next.find((line) => line.startsWith(start))

  beforeAll(async () => {
    folder = await projectWith(await source())
    next = JSON.parse(await run(folder, 'npx --no kafka-lambda-kit init --json')).next
    for (const line of next) if (line.startsWith('npm install')) await run(folder, line)
  })

  it('passes its tests', async () => {
    expect(await run(folder, advice('npx vitest'))).toMatch(/Tests +\d+ passed \(\d+\)/)
  })

  it('compiles', async () => {
    expect(await run(folder, 'npx --no tsc')).toBe('')
  })

  it('invokes the function', async () => {
    const output = await run(folder, `${advice('npx kafka-lambda-kit invoke')} --json`)
    const { processed, deadLettered, unfinished } = JSON.parse(output).outcomes
    expect(processed).toBeGreaterThan(0)
    expect({ deadLettered, unfinished }).toEqual({ deadLettered: 1, unfinished: 0 })
  })

  it('runs it under the local mapping', async () => {
    const summary = JSON.parse(await run(folder, `${advice('npx kafka-lambda-kit start')} --json`))
    expect(summary.processed).toBeGreaterThan(0)
    expect(summary.lost).toBe(0)
  })

  it('synthesizes a stack whose assets all load in plain Node', async () => {
    await run(folder, advice('npx cdk synth'))
    const out = join(folder, 'cdk.out')
    const { Resources } = JSON.parse(readFileSync(join(out, 'Payments.template.json'), 'utf8'))
    const ofType = (type) => Object.values(Resources).filter(({ Type }) => Type === type)
    const mappings = ofType('AWS::Lambda::EventSourceMapping')
    expect(mappings.flatMap(({ Properties }) => Properties.Topics ?? [])).toEqual(['payments'])

    const assets = ofType('AWS::Lambda::Function').map(({ Metadata }) => Metadata['aws:asset:path'])
    expect(assets).toHaveLength(3)
    for (const asset of new Set(assets)) {
      const script = "import('./index.mjs').then(({ handler }) => console.log(typeof handler))"
      expect(await run(join(out, asset), 'node', '-e', script)).toBe('function\n')
    }
  })

  it('has constructs that a CommonJS app can use', async () => {
    write(folder, {
      'app.cjs': `
        const { App, Stack } = require('aws-cdk-lib')
        const { KafkaCluster, KafkaConsumer } = require('kafka-lambda-kit/cdk')
        const app = new App({ outdir: 'commonjs.out' })
        new KafkaConsumer(new Stack(app, 'Shop'), 'Orders', {
          cluster: KafkaCluster.msk({ clusterArn: 'arn:aws:kafka:us-east-1:111122223333:cluster/a/b' }),
          topic: 'orders',
          entry: 'functions/payments/handler.mts',
        })
        console.log(JSON.stringify(app.synth().stacks[0].template))`,
    })
    expect(await run(folder, 'node app.cjs')).toContain('"ConsumerGroupId":"Shop.Orders.orders"')
  })
})
