import { Stack, Tokenization } from 'aws-cdk-lib'
import { CfnCluster, CfnServerlessCluster } from 'aws-cdk-lib/aws-msk'
import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager'
import { checkOptions, is } from '../../shared/settings/check-options.ts'
import {
  KAFKA_AUTH_METHODS,
  type KafkaAuthMethod,
} from '../../shared/settings/kafka-environment.ts'
import { refuse, SECRET } from '../rules.ts'
import { checkSecret } from './secrets.ts'

export type KafkaAuthentication =
  | { method: 'iam' | 'none'; secret?: never }
  | { method: 'scram-sha-512' | 'scram-sha-256' | 'plain' | 'mtls'; secret: ISecret }

/** The methods that a cluster has, and how to speak of that cluster. */
export interface Offer {
  cluster: string
  methods: KafkaAuthMethod[]
}

const WITH_SECRET: KafkaAuthMethod[] = ['scram-sha-512', 'scram-sha-256', 'plain', 'mtls']

export const MSK_SERVERLESS: Offer = { cluster: 'MSK Serverless', methods: ['iam'] }

export const selfManagedOffer = (inVpc: boolean): Offer =>
  inVpc
    ? { cluster: 'A self-managed cluster', methods: [...WITH_SECRET, 'none'] }
    : { cluster: 'A self-managed cluster without a "network"', methods: WITH_SECRET }

/** As much as the ARN tells. A token may lead to the cluster's definition in this app. */
export function mskOffer(clusterArn: string): Offer {
  const target = definitionOf(clusterArn)
  // The id of a serverless cluster ends in "-s" and a number.
  if (CfnServerlessCluster.isCfnServerlessCluster(target) || /-s\d+$/.test(clusterArn)) {
    return MSK_SERVERLESS
  }
  if (!CfnCluster.isCfnCluster(target)) {
    return { cluster: 'MSK', methods: ['iam', 'scram-sha-512', 'mtls', 'none'] }
  }
  const { sasl, tls, unauthenticated }: Definition = Stack.of(target).resolve(
    target.clientAuthentication,
  ) ?? { unauthenticated: { enabled: true } }
  const offered: [KafkaAuthMethod, unknown][] = [
    ['iam', sasl?.iam?.enabled],
    ['scram-sha-512', sasl?.scram?.enabled],
    ['mtls', tls && tls.enabled !== false],
    // Given no secret, Lambda uses IAM wherever the cluster has it.
    ['none', unauthenticated?.enabled && sasl?.iam?.enabled !== true],
  ]
  return {
    cluster: `The cluster ${target.node.path}`,
    methods: offered.filter(([, enabled]) => enabled).map(([method]) => method),
  }
}

type Switch = { enabled?: unknown } | undefined
type Definition = { sasl?: { iam: Switch; scram: Switch }; tls?: Switch; unauthenticated?: Switch }

function definitionOf(clusterArn: string): unknown {
  const token = Tokenization.reverseString(clusterArn).firstToken
  return token && 'target' in token ? token.target : undefined
}

export function checkAuthentication(
  owner: string,
  authentication: KafkaAuthentication,
  offer: Offer,
): void {
  const { method, secret } = authentication
  checkOptions<{ method: KafkaAuthMethod; secret?: ISecret }>(
    `${owner}.authentication`,
    authentication,
    {
      method: is.required(is.oneOf(...KAFKA_AUTH_METHODS)),
      secret: WITH_SECRET.includes(method)
        ? is.required(SECRET)
        : { expected: `left out with the method '${method}'`, accepts: () => false },
    },
  )
  if (!offer.methods.includes(method)) {
    refuse(
      `${owner}()`,
      'UNSUPPORTED_AUTHENTICATION',
      `${offer.cluster} does not offer the authentication method '${method}'. ` +
        `Use one of: ${offer.methods.join(', ')}.`,
    )
  }
  checkSecret(`${owner}()`, secret)
}
