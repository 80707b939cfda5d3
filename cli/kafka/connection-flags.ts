import {
  type ConnectionOptions,
  isTopicName,
  type KafkaCredentials,
} from '../../shared/kafka/client/options.ts'
import { parseSecret } from '../../shared/kafka/client/secrets.ts'
import { KAFKA_AUTH_METHODS, KAFKA_ENV } from '../../shared/settings/kafka-environment.ts'
import type { FlagValues } from '../command/command.ts'
import { flag, usageError } from '../command/flags.ts'
import { readInputFile, textOf } from '../input/read-file.ts'

export const CONNECTION_FLAGS = {
  brokers: flag.text('HOST:PORT', `Brokers, separated by commas (default: ${KAFKA_ENV.brokers})`),
  auth: flag.choice(KAFKA_AUTH_METHODS, `Authentication (default: ${KAFKA_ENV.auth}, or none)`),
  tls: flag.boolean('Use TLS, as --auth and --ca-file do by themselves'),
  noTls: flag.boolean('Authenticate without TLS'),
  secretArn: flag.text('ARN', `The secret with the credentials (default: ${KAFKA_ENV.secretArn})`),
  secretFile: flag.text('FILE', 'A file with the JSON of such a secret; - is standard input'),
  caFile: flag.text('FILE', "The PEM certificate of the brokers' private authority"),
}

/** What the flags leave out comes from the variables that a function would read. */
export async function connectionFromFlags(
  flags: FlagValues<typeof CONNECTION_FLAGS>,
  signal: AbortSignal,
): Promise<ConnectionOptions> {
  const { brokers, tls, noTls, secretArn, secretFile, caFile } = flags
  const { env } = process
  if (!brokers && !env[KAFKA_ENV.brokers]) {
    throw usageError(`--brokers HOST:PORT is required, unless ${KAFKA_ENV.brokers} is set.`)
  }
  if (tls && noTls) throw usageError('Give --tls or --no-tls, not both.')
  if (secretArn && secretFile) throw usageError('Give --secret-arn or --secret-file, not both.')
  const auth = flags.auth ?? env[KAFKA_ENV.auth]
  const hasSecret = secretArn ?? secretFile ?? env[KAFKA_ENV.secretArn]
  if (hasSecret && !auth) throw usageError('Credentials need --auth, to say how they are used.')
  if (auth && auth !== 'none' && auth !== 'iam' && !hasSecret) {
    throw usageError(`--auth ${auth} needs --secret-arn ARN or --secret-file FILE.`)
  }
  const read = async (path: string) => textOf(await readInputFile(path, signal))
  // Which fields it needs is checked when it is used, as for a secret.
  const credentials = secretFile && parseSecret(await read(secretFile), secretFile)
  return {
    brokers,
    auth: flags.auth,
    tls: tls || (noTls ? false : undefined),
    secretArn,
    credentials: credentials as KafkaCredentials | undefined,
    ca: caFile && (await read(caFile)),
  }
}

export function checkTopic(topic: string): string {
  if (isTopicName.accepts(topic)) return topic
  throw usageError(`--topic must be ${isTopicName.expected}.`)
}
