import {
  type AddToPrincipalPolicyResult,
  CompositePrincipal,
  type IRole,
  type PolicyStatement,
} from 'aws-cdk-lib/aws-iam'
import { DependencyGroup } from 'constructs'

/** Several roles of one account as one grantee. CDK's composite adds nothing to their policies. */
export class EveryRole extends CompositePrincipal {
  override readonly principalAccount: string | undefined

  constructor(roles: IRole[]) {
    super(...roles)
    this.principalAccount = roles[0]?.principalAccount
  }

  override addToPrincipalPolicy(statement: PolicyStatement): AddToPrincipalPolicyResult {
    const policies = this.principals.flatMap(
      (role) => role.addToPrincipalPolicy(statement).policyDependable ?? [],
    )
    return { statementAdded: true, policyDependable: new DependencyGroup(...policies) }
  }
}
