import { Validations } from 'aws-cdk-lib'
import type { Construct } from 'constructs'
import type { Metafile } from 'esbuild'

/** Every bundle with the Kafka client imports it, and only IAM authentication loads it. */
export const IAM_SIGNER = 'aws-msk-iam-sasl-signer-js'

const OPTIONAL = ['@opentelemetry/api', 'avsc', 'kafkajs', 'protobufjs', IAM_SIGNER]

/** The optional packages that a bundle loads on first use, and that esbuild did not find. */
export function missingPackages({ outputs }: Metafile): string[] {
  const unresolved = Object.values(outputs)
    .flatMap(({ imports }) => imports)
    .filter(({ external, kind }) => external && kind === 'dynamic-import')
  return OPTIONAL.filter((name) => unresolved.some(({ path }) => `${path}/`.startsWith(`${name}/`)))
}

/** No refusal, since only a run shows what is loaded: a generated class needs no protobufjs. */
export function warnOfMissing(scope: Construct, names: string[]): void {
  if (names.length === 0) return
  Validations.of(scope).addWarning(
    'kafka-lambda-kit:missingDependency',
    `The bundle lacks ${names.join(' and ')}. A record that needs it stays unfinished and stalls ` +
      `its partition. Before you deploy, run: npm install ${names.join(' ')}`,
  )
}
