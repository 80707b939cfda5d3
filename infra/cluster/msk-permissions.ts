import { Fn } from 'aws-cdk-lib'
import type { IGrantable } from 'aws-cdk-lib/aws-iam'
import { allow } from '../lambda/permissions.ts'

/** Actions of MSK's IAM access control, without their prefix, by what they apply to. */
export interface KafkaAccess {
  cluster?: string[]
  topics: { names: string[]; actions: string[] }
  groupId?: string
}

export const consuming = (topic: string, groupId: string): KafkaAccess => ({
  topics: { names: [topic], actions: ['ReadData'] },
  groupId,
})

export const producing = (topics: string[]): KafkaAccess => ({
  cluster: ['WriteDataIdempotently'],
  topics: { names: topics, actions: ['WriteData'] },
})

export function allowKafka(grantee: IGrantable, clusterArn: string, access: KafkaAccess): void {
  const { cluster = [], topics, groupId } = access
  const grant = (actions: string[], resources: string[]) =>
    allow(
      grantee,
      actions.map((action) => `kafka-cluster:${action}`),
      resources,
    )
  grant(['Connect', ...cluster], [clusterArn])
  grant(
    ['DescribeTopic', ...topics.actions],
    topics.names.map((name) => arnIn(clusterArn, 'topic', name)),
  )
  if (groupId) grant(['DescribeGroup', 'AlterGroup'], [arnIn(clusterArn, 'group', groupId)])
}

/** `…:cluster/name/uuid` becomes `…:topic/name/uuid/orders`, also when it is a token. */
function arnIn(clusterArn: string, type: 'topic' | 'group', name: string): string {
  const parts = Fn.split(':cluster/', clusterArn)
  return `${Fn.select(0, parts)}:${type}/${Fn.select(1, parts)}/${name}`
}
