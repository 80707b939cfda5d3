import { createSecureContext, type SecureContext } from 'node:tls'
import type { Cutoff } from '../../core/cutoff.ts'
import { summarizeError } from '../../errors/describe-error.ts'
import { missingDependency } from '../../errors/missing-dependency.ts'
import { type Kafkajs, loadKafkajs, type Sasl } from './kafkajs.ts'
import { badSetting, type Settings } from './options.ts'
import { invalidSecret, readSecret, restorePem } from './secrets.ts'

/** All that it takes to open a connection. */
export interface Access {
  readonly kafkajs: Kafkajs
  readonly clientId: string
  readonly secureContext: SecureContext | undefined
  readonly sasl: Sasl | undefined
}

type Fields = Readonly<Record<string, unknown>>

/** Loads the code and reads the secrets that these settings need, and no others. */
export async function loadAccess(settings: Settings, cutoff: Cutoff): Promise<Access> {
  const { auth, clientId, secretArn, caSecretArn, tls } = settings
  const kafkajs = await loadKafkajs()
  const needsSecret = auth !== 'none' && auth !== 'iam' && secretArn
  const credentials: Fields =
    settings.credentials ?? (needsSecret ? await readSecret(secretArn, cutoff) : {})
  const ca =
    settings.ca ??
    (tls && caSecretArn ? field(await readSecret(caSecretArn, cutoff), 'certificate') : undefined)
  const secureContext = tls
    ? toSecureContext(auth === 'mtls' ? credentials : undefined, ca)
    : undefined
  return { kafkajs, clientId, secureContext, sasl: await toSasl(settings, credentials) }
}

function field(fields: Fields, name: string): string {
  const value = fields[name]
  if (typeof value === 'string' && value !== '') return value
  throw invalidSecret(
    `The Kafka credentials have no "${name}". Check that the secret is the one for this ` +
      'authentication method.',
  )
}

function toSecureContext(client: Fields | undefined, ca: string | undefined): SecureContext {
  // OpenSSL passes over an authority that it cannot read, and then trusts nobody.
  if (ca !== undefined && !ca.includes('-----BEGIN ')) {
    throw invalidSecret(
      'The certificate of the authority is not PEM. Convert it with openssl x509.',
    )
  }
  const options = {
    ca: ca && restorePem(ca),
    cert: client && restorePem(field(client, 'certificate')),
    key: client && restorePem(field(client, 'privateKey')),
    passphrase: client?.privateKeyPassword ? field(client, 'privateKeyPassword') : undefined,
  }
  try {
    return createSecureContext(options)
  } catch (error) {
    throw invalidSecret(
      `The client certificate cannot be used: ${summarizeError(error)}. Check that "certificate" ` +
        'and "privateKey" are PEM and belong together, and "privateKeyPassword".',
    )
  }
}

async function toSasl({ auth, region }: Settings, credentials: Fields): Promise<Sasl | undefined> {
  if (auth === 'none' || auth === 'mtls') return undefined
  if (auth !== 'iam') {
    const [username, password] = [field(credentials, 'username'), field(credentials, 'password')]
    return { mechanism: auth, username, password }
  }
  if (!region) throw badSetting('IAM authentication needs a region. Set AWS_REGION.')
  const signer = await import('aws-msk-iam-sasl-signer-js').catch(
    missingDependency('aws-msk-iam-sasl-signer-js'),
  )
  // A bundle hands over a CommonJS module as its default export alone.
  const { generateAuthToken } = signer.default ?? signer
  return {
    mechanism: 'oauthbearer',
    // A token lasts 15 minutes, so each authentication signs a new one.
    async oauthBearerProvider() {
      try {
        return { value: (await generateAuthToken({ region })).token }
      } catch (error) {
        throw badSetting(
          `No IAM token could be signed: ${summarizeError(error)}. Check the AWS credentials.`,
          'KAFKA_SASL_FAILED',
        )
      }
    },
  }
}
