import type { IRole } from 'aws-cdk-lib/aws-iam'
import {
  SourceAccessConfigurationType as Access,
  type SourceAccessConfiguration,
} from 'aws-cdk-lib/aws-lambda'
import type { KafkaCluster } from '../cluster/kafka-cluster.ts'
import { allowKafka, consuming } from '../cluster/msk-permissions.ts'
import { allowSecret } from '../cluster/secrets.ts'
import { allow, allowNetworkInterfaces } from '../lambda/permissions.ts'

const ACCESS_BY_METHOD = {
  'scram-sha-512': Access.SASL_SCRAM_512_AUTH,
  'scram-sha-256': Access.SASL_SCRAM_256_AUTH,
  plain: Access.BASIC_AUTH,
  mtls: Access.CLIENT_CERTIFICATE_TLS_AUTH,
}

/** Gives a role what Lambda's pollers need to read a topic, and says how they connect. */
export function allowMapping(
  role: IRole,
  { cluster, topic, groupId }: { cluster: KafkaCluster; topic: string; groupId: string },
): SourceAccessConfiguration[] {
  const { clusterArn, authentication, rootCertificate, network } = cluster
  const access: SourceAccessConfiguration[] = []
  if (authentication.secret) {
    const uri = allowSecret(role, authentication.secret)
    access.push({ type: ACCESS_BY_METHOD[authentication.method], uri })
  }
  if (rootCertificate) {
    access.push({
      type: Access.SERVER_ROOT_CA_CERTIFICATE,
      uri: allowSecret(role, rootCertificate),
    })
  }
  if (clusterArn || network) {
    allowNetworkInterfaces(role, ['DescribeVpcs', 'DescribeSecurityGroups'])
  }
  if (clusterArn) {
    allow(role, ['kafka:DescribeClusterV2', 'kafka:GetBootstrapBrokers'], [clusterArn])
    if (authentication.method === 'scram-sha-512') {
      allow(role, ['kafka:ListScramSecrets'], [clusterArn])
    }
    if (authentication.method === 'iam') {
      allowKafka(role, clusterArn, {
        ...consuming(topic, groupId),
        cluster: ['DescribeClusterDynamicConfiguration'],
      })
    }
  } else if (network) {
    const { subnetIds } = network.vpc.selectSubnets(network.subnets)
    access.push(...subnetIds.map((id) => ({ type: Access.VPC_SUBNET, uri: `subnet:${id}` })), {
      type: Access.VPC_SECURITY_GROUP,
      uri: `security_group:${network.securityGroup.securityGroupId}`,
    })
  }
  return access
}
