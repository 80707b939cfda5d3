import type { IncomingMessage } from 'node:http'
import { summarizeError } from '../../errors/describe-error.ts'
import { KitError } from '../../errors/kit-error.ts'
import { isObject } from '../../settings/check-options.ts'
import { untilAborted } from './share-look-ups.ts'

const ATTEMPTS = 3
const BACKOFF_MS = 100
const MAX_RESPONSE_BYTES = 8 * 1024 * 1024

export interface RequestSettings {
  /** For the first attempt; each later one gets twice as long as the one before. */
  readonly timeoutMs: number
  headers(signal: AbortSignal): Promise<Record<string, string>>
}

export interface Answer {
  readonly status: number
  /** Empty unless the registry sent a JSON object. */
  readonly body: Record<string, unknown>
}

/** A GET, tried again after a network failure, a timeout, throttling or a server error. */
export async function requestWithRetries(
  url: URL,
  settings: RequestSettings,
  signal: AbortSignal,
): Promise<Answer> {
  const { setTimeout: sleep } = await import('node:timers/promises')
  let problem = ''
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    if (attempt > 0) await sleep(BACKOFF_MS * attempt * Math.random(), undefined, { signal })
    const timeoutMs = settings.timeoutMs * 2 ** attempt
    const timeout = new AbortController()
    const timer = setTimeout(() => timeout.abort(), timeoutMs)
    try {
      const bounded = AbortSignal.any([signal, timeout.signal])
      const headers = await untilAborted(settings.headers(bounded), bounded)
      const answer = await get(url, headers, bounded)
      if (answer.status < 500 && answer.status !== 408 && answer.status !== 429) return answer
      problem = `HTTP ${answer.status}`
    } catch (error) {
      signal.throwIfAborted()
      problem = timeout.signal.aborted ? `no answer in ${timeoutMs} ms` : summarizeError(error)
    } finally {
      clearTimeout(timer)
    }
  }
  throw new KitError(
    'REGISTRY_UNAVAILABLE',
    `The schema registry at ${url.origin} failed ${ATTEMPTS} times, last with: ${problem}. ` +
      'Check that it is up and that the function can reach it.',
    { handling: 'hold' },
  )
}

// Not fetch: its pool keeps the socket and a timer after the answer, into the freeze.
async function get(url: URL, headers: Record<string, string>, signal: AbortSignal) {
  const client = url.protocol === 'https:' ? await import('node:https') : await import('node:http')
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    client.get(url, { headers, signal, agent: false }, resolve).on('error', reject)
  })
  const chunks: Buffer[] = []
  let receivedBytes = 0
  for await (const chunk of response as AsyncIterable<Buffer>) {
    receivedBytes += chunk.length
    if (receivedBytes > MAX_RESPONSE_BYTES) return { status: response.statusCode ?? 0, body: {} }
    chunks.push(chunk)
  }
  return { status: response.statusCode ?? 0, body: parseBody(Buffer.concat(chunks)) }
}

function parseBody(bytes: Buffer): Answer['body'] {
  try {
    const body: unknown = JSON.parse(bytes.toString())
    return isObject(body) ? body : {}
  } catch {
    return {}
  }
}
