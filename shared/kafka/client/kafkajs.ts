import type { Socket } from 'node:net'
import type { ConnectionOptions as TlsOptions } from 'node:tls'
import { lazy } from '../../aws/lazy.ts'
import { missingDependency } from '../../errors/missing-dependency.ts'

// The client stands on kafkajs's connection, SASL and protocol layers. The layers above them retry
// on timers that nothing can cancel. These modules have no types, and the peer dependency names one
// exact version because of them.

export type Sasl =
  | { mechanism: string; username: string; password: string }
  | { mechanism: 'oauthbearer'; oauthBearerProvider(): Promise<{ value: string }> }

/** A request with the code that reads its response. `parse` throws the response's first error. */
export interface Exchange<Response> {
  request: {
    apiKey: number
    apiVersion: number
    apiName: string
    encode(): Promise<object>
  }
  response: {
    decode(payload: Buffer): Promise<Response>
    parse(response: Response): Promise<Response>
  }
}

export type Versions = Record<number, { minVersion: number; maxVersion: number }>

export interface Connection {
  requestQueue: { pending: unknown[]; scheduleCheckPendingRequests(): void }
  connect(): Promise<unknown>
  setVersions(versions: Versions): void
  setSupportAuthenticationProtocol(isSupported: boolean): void
  authenticate(): Promise<void>
  processData(data: Buffer): void
  send<Response>(exchange: Exchange<Response>): Promise<Response>
}

interface ConnectionSettings {
  host: string
  port: number
  ssl: TlsOptions | undefined
  sasl: Sasl | undefined
  clientId: string
  logger: object
  connectionTimeout: number
  requestTimeout: number
  enforceRequestTimeout: false
  socketFactory(options: { onConnect(): void }): Socket
}

interface Definition {
  protocol(options: { version: number }): <Response>(parameters: object) => Exchange<Response>
}

interface Format<Fields> {
  encode(fields: Fields & { version: number }): Buffer
  decode(bytes: Buffer): Fields | null
}

export interface Kafkajs {
  Connection: new (settings: ConnectionSettings) => Connection
  Encoder: new () => { writeBuffer(bytes: Buffer): object }
  apiKeys: Record<string, number>
  requests: Record<string, Definition> & { ApiVersions: Definition }
  lookup(versions: Versions): (key: unknown, of: unknown) => ReturnType<Definition['protocol']>
  createErrorFromCode(code: number): Error & { type: string }
  MemberMetadata: Format<{ topics: string[] }>
  MemberAssignment: Format<{ assignment: Record<string, number[]> }>
}

export const loadKafkajs = lazy(async (): Promise<Kafkajs> => {
  const missing = missingDependency('kafkajs')
  const [connection, encoder, apiKeys, requests, errors, assigner] = await Promise.all([
    // @ts-expect-error
    import('kafkajs/src/network/connection.js').catch(missing),
    // @ts-expect-error
    import('kafkajs/src/protocol/encoder.js').catch(missing),
    // @ts-expect-error
    import('kafkajs/src/protocol/requests/apiKeys.js').catch(missing),
    // @ts-expect-error
    import('kafkajs/src/protocol/requests/index.js').catch(missing),
    // @ts-expect-error
    import('kafkajs/src/protocol/error.js').catch(missing),
    // @ts-expect-error
    import('kafkajs/src/consumer/assignerProtocol.js').catch(missing),
  ])
  return {
    Connection: connection.default,
    Encoder: encoder.default,
    apiKeys: apiKeys.default,
    ...requests.default,
    ...errors.default,
    ...assigner.default,
  }
})

const nothing = () => {}

/** Every failure is thrown with its cause, so kafkajs's own log would only repeat it. */
export const SILENT_LOGGER = {
  namespace: (): object => SILENT_LOGGER,
  debug: nothing,
  info: nothing,
  warn: nothing,
  error: nothing,
}

/**
 * After a response kafkajs re-arms a timer with a negative delay for as long as the connection
 * lives. The timer is only needed while a throttled request waits.
 */
export function stopIdleTimer({ requestQueue }: Connection): void {
  const schedule = requestQueue.scheduleCheckPendingRequests.bind(requestQueue)
  requestQueue.scheduleCheckPendingRequests = () => {
    if (requestQueue.pending.length > 0) schedule()
  }
}
