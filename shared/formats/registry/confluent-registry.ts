import { summarizeError } from '../../errors/describe-error.ts'
import { KitError } from '../../errors/kit-error.ts'
import { checkOptions, is, isObject } from '../../settings/check-options.ts'
import { type Answer, type RequestSettings, requestWithRetries } from './registry-request.ts'
import type { RegisteredSchema, SchemaRegistry } from './schema-registry.ts'
import { shareLookUps } from './share-look-ups.ts'

type Credentials = { username: string; password: string } | { token: string }

export interface ConfluentRegistryOptions {
  url: string
  /** Basic or bearer credentials, or a function that is asked for them before each request. */
  auth?: Credentials | ((options: { signal: AbortSignal }) => Credentials | Promise<Credentials>)
  /** Sent with each request, such as Confluent Cloud's `target-sr-cluster`. */
  headers?: Record<string, string>
  /** For the first of three attempts; each later one gets twice as long. Default 1000. */
  timeoutMs?: number
}

const SCHEMA_NOT_FOUND = 40403
const MAX_REFERENCES = 200
const CREDENTIALS = '{ username, password } or { token }'

/** A registry that speaks Confluent's API. One can serve several codecs. */
export function confluentRegistry(options: ConfluentRegistryOptions): SchemaRegistry {
  checkOptions('confluentRegistry', options, {
    url: is.required({
      expected: 'an http or https URL',
      accepts: (url) => typeof url === 'string' && /^https?:$/.test(URL.parse(url)?.protocol ?? ''),
    }),
    auth: {
      expected: `${CREDENTIALS}, or a function that returns one of them`,
      accepts: (auth) => typeof auth === 'function' || authorization(auth) !== undefined,
    },
    headers: {
      expected: 'an object of strings',
      accepts: (headers) => isObject(headers) && Object.values(headers).every(is.text.accepts),
    },
    timeoutMs: is.integer(1, 60_000),
  })
  const base = new URL(options.url)
  base.pathname = base.pathname.replace(/\/?$/, '/')
  const settings: RequestSettings = {
    timeoutMs: options.timeoutMs ?? 1000,
    headers: (signal) => headersFor(options, signal),
  }
  const lookUp = shareLookUps((schemaId, signal) =>
    fetchSchema(schemaId, base.origin, (path) =>
      requestWithRetries(new URL(path, base), settings, signal),
    ),
  )
  return { lookUp: (schemaId, { signal }) => lookUp(schemaId, signal) }
}

async function fetchSchema(
  schemaId: string,
  origin: string,
  get: (path: string) => Promise<Answer>,
): Promise<RegisteredSchema | undefined> {
  const answer = await get(`schemas/ids/${encodeURIComponent(schemaId)}`)
  // Any other 404 comes from a wrong path or a proxy, and says nothing about the record.
  if (answer.status === 404 && answer.body.error_code === SCHEMA_NOT_FOUND) return undefined
  const definition = definitionIn(answer, origin, `schema ${schemaId}`)
  const references: string[] = []
  const seen = new Set<string>()

  async function follow({ body }: Answer): Promise<void> {
    const listed: unknown[] = Array.isArray(body.references) ? body.references : []
    for (const { subject, version } of listed.filter(isObject)) {
      const path = ['subjects', subject, 'versions', version]
        .map((segment) => encodeURIComponent(String(segment)))
        .join('/')
      if (seen.has(path)) continue
      if (seen.add(path).size > MAX_REFERENCES) {
        throw badAnswer(origin, `more than ${MAX_REFERENCES} references for schema ${schemaId}`)
      }
      // Old records still need a version that was soft-deleted since.
      const referenced = await get(`${path}?deleted=true`)
      const text = definitionIn(referenced, origin, `a reference of schema ${schemaId}`)
      await follow(referenced)
      references.push(text)
    }
  }

  await follow(answer)
  return { format: String(answer.body.schemaType ?? 'AVRO'), definition, references }
}

function definitionIn({ status, body }: Answer, origin: string, wanted: string): string {
  if (status === 200 && typeof body.schema === 'string') return body.schema
  if (status !== 401 && status !== 403) {
    throw badAnswer(origin, `HTTP ${status} and no usable schema when asked for ${wanted}`)
  }
  throw authFailure(
    `The schema registry at ${origin} refused ${wanted} with HTTP ${status}. ` +
      'Check "auth", and that those credentials may read the subject.',
  )
}

async function headersFor({ auth, headers }: ConfluentRegistryOptions, signal: AbortSignal) {
  const common = { accept: 'application/vnd.schemaregistry.v1+json, application/json', ...headers }
  if (auth === undefined) return common
  let credentials: unknown
  try {
    credentials = typeof auth === 'function' ? await auth({ signal }) : auth
  } catch (error) {
    throw authFailure(`The "auth" function threw ${summarizeError(error)}`)
  }
  const value = authorization(credentials)
  if (value === undefined) throw authFailure(`The "auth" function must return ${CREDENTIALS}`)
  return { ...common, authorization: value }
}

function authorization(credentials: unknown): string | undefined {
  if (!isObject(credentials)) return undefined
  const { token, username, password } = credentials
  // A token read from a file ends in a line break, which a header cannot hold.
  if (typeof token === 'string' && token.trim() !== '') return `Bearer ${token.trim()}`
  if (typeof username !== 'string' || typeof password !== 'string') return undefined
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`
}

function authFailure(message: string): KitError {
  return new KitError('REGISTRY_AUTH_FAILED', message, { handling: 'hold' })
}

function badAnswer(origin: string, answer: string): KitError {
  return new KitError(
    'REGISTRY_BAD_ANSWER',
    `The schema registry at ${origin} answered with ${answer}. Check that "url" is the root of ` +
      'its Confluent API, with no redirect, and that the schemas it refers to exist.',
    { handling: 'hold' },
  )
}
