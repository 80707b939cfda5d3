import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { App, Stack } from 'aws-cdk-lib'
import { SecurityGroup, Vpc } from 'aws-cdk-lib/aws-ec2'
import { Secret } from 'aws-cdk-lib/aws-secretsmanager'
import { KafkaCluster, KafkaConsumer } from 'kafka-lambda-kit/cdk'
import { afterAll } from 'vitest'
import { ACCOUNT, deployment, REGION } from './deployment.ts'

export const ROOT = join(import.meta.dirname, '../../..')
export const ENTRY = join(ROOT, 'test/infra/handlers/all-middleware.ts')
export const KAFKA = `arn:aws:kafka:${REGION}:${ACCOUNT}`
export const CLUSTER_ARN = `${KAFKA}:cluster/shop/0a1b-2`
export const KEY_ARN = `arn:aws:kms:${REGION}:${ACCOUNT}:key/11111111-2222-3333-4444-555555555555`

const scratch = mkdtempSync(join(tmpdir(), 'kafka-lambda-kit-infra-'))
afterAll(() => rmSync(scratch, { recursive: true, force: true }))

export const scratchFolder = () => mkdtempSync(join(scratch, 'folder-'))

/** An app with the project's own context. Unless asked to, it skips esbuild. */
export function newApp({ bundles = false, context = {} } = {}) {
  return new App({
    outdir: scratchFolder(),
    context: {
      ...JSON.parse(readFileSync(join(ROOT, 'cdk.json'), 'utf8')).context,
      'aws:cdk:bundling-stacks': bundles ? ['**'] : [],
      'aws:cdk:enable-asset-metadata': true,
      ...context,
    },
  })
}

export const newStack = (appOptions) => new Stack(newApp(appOptions), 'Shop')

/** The consumer `Orders`, with the three options that it needs and any others. */
export function addConsumer(stack, props = {}, id = 'Orders') {
  const cluster = KafkaCluster.msk({ clusterArn: CLUSTER_ARN })
  return new KafkaConsumer(stack, id, { cluster, topic: 'orders', entry: ENTRY, ...props })
}

/** Synthesis also checks the template against CloudFormation's schemas, and throws. */
export function synthesize(stack, values) {
  const assembly = stack.node.root.synth()
  const { template } = assembly.getStackArtifact(stack.artifactId)
  return { ...deployment(template, values), directory: assembly.directory }
}

/** `props` may be a function of the stack, for options that are resources. */
export function consumerWith(props = {}, values = {}) {
  const stack = newStack()
  const consumer = addConsumer(stack, typeof props === 'function' ? props(stack) : props)
  const result = synthesize(stack, values)
  return { ...result, consumer, mapping: result.get('OrdersMapping') }
}

export const secretArn = (name) =>
  `arn:aws:secretsmanager:${REGION}:${ACCOUNT}:secret:${name}-AbCdEf`

export const importedSecret = (stack, name, encryptionKey) =>
  Secret.fromSecretAttributes(stack, name, { secretCompleteArn: secretArn(name), encryptionKey })

export const SUBNETS = ['subnet-0123456789abcdef0', 'subnet-0123456789abcdef1']
export const SECURITY_GROUP = 'sg-0123456789abcdef0'

export const importedNetwork = (stack) => ({
  vpc: Vpc.fromVpcAttributes(stack, 'Vpc', {
    vpcId: 'vpc-0123456789abcdef0',
    availabilityZones: [`${REGION}a`, `${REGION}b`],
    privateSubnetIds: SUBNETS,
    privateSubnetRouteTableIds: ['rtb-0', 'rtb-1'],
  }),
  securityGroup: SecurityGroup.fromSecurityGroupId(stack, 'Clients', SECURITY_GROUP),
})

export const warningsOf = (construct) =>
  construct.node.metadata.filter(({ type }) => type === 'aws:cdk:warning').map(({ data }) => data)

/** The code and message of what `action` throws. */
export function refusalOf(action) {
  try {
    action()
  } catch (error) {
    return `${error.code} ${error.message}`
  }
  return 'nothing was refused'
}
