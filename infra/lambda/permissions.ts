import { Validations } from 'aws-cdk-lib'
import {
  type IGrantable,
  type IRole,
  Policy,
  PolicyStatement,
  type PolicyStatementProps,
} from 'aws-cdk-lib/aws-iam'
import type { IConstruct } from 'constructs'

export function allow(grantee: IGrantable, actions: string[], resources: string[]): void {
  grantee.grantPrincipal.addToPrincipalPolicy(new PolicyStatement({ actions, resources }))
}

/**
 * A statement that needs a wildcard, in a policy of its own, so that its excuse to cdk-nag covers
 * no grant of the user's. As a child of the role, it precedes whatever depends on the role.
 */
export function allowWithWildcard(
  role: IRole,
  id: string,
  { reason, ...statement }: PolicyStatementProps & { reason: string },
): void {
  const existing = role.node.tryFindChild(id)
  const policy = existing instanceof Policy ? existing : new Policy(role, id, { roles: [role] })
  policy.addStatements(new PolicyStatement(statement))
  acknowledge(policy, 'IAM5', reason)
}

/** What Lambda needs to put a function, or a mapping's pollers, into a VPC. */
export function allowNetworkInterfaces(role: IRole, actions: string[]): void {
  allowWithWildcard(role, 'Network', {
    actions: ['CreateNetworkInterface', 'DeleteNetworkInterface', 'DescribeNetworkInterfaces']
      .concat('DescribeSubnets', actions)
      .map((action) => `ec2:${action}`),
    resources: ['*'],
    reason: 'Lambda checks for these actions on every resource before it enters a VPC.',
  })
}

/** Tells cdk-nag, if the app uses it, why a rule of the AWS Solutions pack does not apply. */
export function acknowledge(scope: IConstruct, rule: string, reason: string): void {
  Validations.of(scope).acknowledge({ id: `AwsSolutions-${rule}`, reason })
}

/** For the functions that CDK itself brings for a custom resource. */
export function acknowledgeCdkFunction(scope: IConstruct): void {
  acknowledge(scope, 'IAM4', "CDK's own function logs through a managed policy.")
  acknowledge(scope, 'L1', 'CDK chooses the runtime of its own function.')
}
