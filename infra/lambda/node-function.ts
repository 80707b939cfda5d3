import type { Duration, RemovalPolicy } from 'aws-cdk-lib'
import type { ISecurityGroup, IVpc, SubnetSelection } from 'aws-cdk-lib/aws-ec2'
import { Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam'
import { Architecture, Function as LambdaFunction, Runtime } from 'aws-cdk-lib/aws-lambda'
import { LogGroup, RetentionDays } from 'aws-cdk-lib/aws-logs'
import type { Construct } from 'constructs'
import type { Bundle } from './bundle.ts'
import { acknowledge, allowNetworkInterfaces } from './permissions.ts'

/** A place in a VPC for a function or for a mapping's pollers. */
export interface Network {
  vpc: IVpc
  /** Default: the VPC's private subnets. */
  subnets?: SubnetSelection
  securityGroup: ISecurityGroup
}

export interface FunctionSettings extends Bundle {
  description: string
  timeout: Duration
  memorySize?: number
  environment?: Record<string, string>
  network?: Network
  reservedConcurrentExecutions?: number
  logRetention?: RetentionDays
  /** Of the log group. */
  removalPolicy?: RemovalPolicy
}

export interface NodeFunction {
  function: LambdaFunction
  role: Role
}

/** A function with a log group, and a role that may write to that and to nothing else. */
export function nodeFunction(
  scope: Construct,
  id: string,
  settings: FunctionSettings,
): NodeFunction {
  const { network, logRetention, removalPolicy, environment, ...props } = settings
  const logGroup = new LogGroup(scope, `${id}Logs`, {
    retention: logRetention ?? RetentionDays.ONE_MONTH,
    removalPolicy,
  })
  const role = new Role(scope, `${id}Role`, {
    assumedBy: new ServicePrincipal('lambda.amazonaws.com'),
  })
  logGroup.grantWrite(role)
  if (network) {
    allowNetworkInterfaces(role, ['AssignPrivateIpAddresses', 'UnassignPrivateIpAddresses'])
  }
  const created = new LambdaFunction(scope, id, {
    ...props,
    runtime: Runtime.NODEJS_24_X,
    architecture: Architecture.ARM_64,
    role,
    logGroup,
    environment: { NODE_OPTIONS: '--enable-source-maps', ...environment },
    vpc: network?.vpc,
    vpcSubnets: network?.subnets,
    securityGroups: network && [network.securityGroup],
  })
  acknowledge(created, 'L1', 'The bundle is built for Node.js 24 and tested on it.')
  return { function: created, role }
}
