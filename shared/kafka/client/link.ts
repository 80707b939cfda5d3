import { connect, isIP, type Socket } from 'node:net'
import { connect as connectTls } from 'node:tls'
import type { KitError } from '../../errors/kit-error.ts'
import type { Access } from './access.ts'
import { type Address, type Apis, formatAddress, type RecordRequest, UNCHECKED } from './apis.ts'
import { Fault, toFault } from './faults.ts'
import {
  type Connection,
  type Exchange,
  SILENT_LOGGER,
  stopIdleTimer,
  type Versions,
} from './kafkajs.ts'
import type { Attempt } from './persist.ts'
import { closedAt, garbled, type Stage, silentAt } from './stages.ts'
import { watchSilence } from './watch-silence.ts'

const NEVER_MS = 2 ** 31 - 1
const KEEP_ALIVE_MS = 60_000

const asIs = async <Value>(value: Value) => value

/** One connection to one broker. It never reconnects: any doubt closes it for good. */
export class Link {
  stage: Stage = 'lookup'
  /** Why it is closed. */
  fault: KitError | undefined
  readonly #access: Access
  readonly #broker: string
  readonly #connection: Connection
  readonly #opened: Promise<void>
  readonly #waiters = new Set<(error: unknown) => void>()
  #socket: Socket | undefined
  #versions: Versions = {}
  #heardAt = 0

  constructor(address: Address, access: Access) {
    this.#access = access
    this.#broker = `the broker ${formatAddress(address)}`
    this.#connection = new access.kafkajs.Connection({
      ...address,
      ssl: access.secureContext && {},
      sasl: access.sasl,
      clientId: access.clientId,
      logger: SILENT_LOGGER,
      // Time is kept here, by `#watch`.
      connectionTimeout: NEVER_MS,
      requestTimeout: NEVER_MS,
      enforceRequestTimeout: false,
      socketFactory: ({ onConnect }) => this.#openSocket(address, onConnect),
    })
    stopIdleTimer(this.#connection)
    this.#guardReading()
    this.#opened = this.#open()
    this.#opened.catch((error) => this.close(this.#explain(error)))
  }

  /** Resolves once the broker has answered and accepted the credentials. */
  async ready(attempt: Attempt): Promise<void> {
    await this.#watch(() => this.#opened, attempt)
  }

  /** `subject` is what the request is about, for errors: `the topic "orders"`. */
  async ask<Name extends keyof Apis>(
    name: Name,
    parameters: Apis[Name]['request'],
    attempt: Attempt,
    subject?: string,
  ): Promise<Apis[Name]['response']> {
    await this.ready(attempt)
    const { lookup, apiKeys, requests } = this.#access.kafkajs
    const send = () => {
      const create = lookup(this.#versions)(apiKeys[name], requests[name])
      const { request, response } = create<Apis[Name]['response']>(parameters)
      const parse = UNCHECKED.includes(name) ? asIs : response.parse
      return this.#send({ request, response: { decode: response.decode, parse } })
    }
    return this.#watch(send, attempt, subject)
  }

  async exchange<Response>(
    { name, version, body, read }: RecordRequest<Response>,
    attempt: Attempt,
  ): Promise<Response> {
    await this.ready(attempt)
    const { apiKeys, Encoder } = this.#access.kafkajs
    const apiKey = apiKeys[name] ?? -1
    const { minVersion = 0, maxVersion = -1 } = this.#versions[apiKey] ?? {}
    if (version < minVersion || version > maxVersion) {
      const problem = `Version ${version} of ${name} (Kafka 2.2) is not supported by ${this.#broker}`
      throw new Fault('KAFKA_REJECTED', problem)
    }
    const encode = async () => new Encoder().writeBuffer(body)
    const request = { apiKey, apiName: name, apiVersion: version, encode }
    const response = { decode: async (payload: Buffer) => read(payload), parse: asIs }
    return this.#watch(() => this.#send<Response>({ request, response }), attempt)
  }

  /** The fault for an error code in a response. */
  faultOf(errorCode: number, subject: string): KitError {
    return toFault(this.#access.kafkajs.createErrorFromCode(errorCode), this.#broker, subject)
  }

  /** Destroys the socket at once. Whatever waits on it fails with the fault. */
  close(fault: KitError = closedAt(this.stage, this.#broker, this.#access)): void {
    if (this.fault) return
    this.fault = fault
    for (const reject of this.#waiters) reject(fault)
    // kafkajs clears its timers and its requests on a socket's error, not on its close.
    this.#socket?.destroy(new Error('Closed connection'))
  }

  async #open(): Promise<void> {
    const connection = this.#connection
    await connection.connect()
    this.#reach('greeting')
    const greet = this.#access.kafkajs.requests.ApiVersions.protocol({ version: 2 })
    type Greeting = { apiVersions: (Versions[number] & { apiKey: number })[] }
    const { apiVersions } = await this.#send(greet<Greeting>({}))
    this.#versions = Object.fromEntries(apiVersions.map((range) => [range.apiKey, range]))
    connection.setVersions(this.#versions)
    connection.setSupportAuthenticationProtocol(true)
    await connection.authenticate()
    this.#reach('firstRequest')
  }

  async #send<Response>({ request, response }: Exchange<Response>): Promise<Response> {
    const decode = (payload: Buffer) =>
      response.decode(payload).catch((error) => {
        if (error instanceof RangeError) this.close(garbled(this.#broker, error))
        throw error
      })
    const answer = await this.#connection.send({ request, response: { ...response, decode } })
    this.#reach(this.stage === 'greeting' ? 'authentication' : 'open')
    return answer
  }

  #openSocket({ host, port }: Address, onConnect: () => void): Socket {
    const { secureContext } = this.#access
    const servername = isIP(host) ? undefined : host
    if (!servername) this.#reach('connection')
    const socket = secureContext
      ? connectTls({ host, port, servername, secureContext }, onConnect)
      : connect({ host, port }, onConnect)
    this.#socket = socket
    // A call in progress keeps the process alive with its timer. An idle connection must not.
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS).unref()
    return (
      socket
        .once('lookup', (error) => error || this.#reach('connection'))
        .once('connect', () => secureContext && this.#reach('tls'))
        .on('data', () => this.#reach(this.stage))
        .on('error', (error) => this.close(this.#explain(error)))
        // Later, so that an answer that came with the close, such as a refusal, is read first.
        .on('end', () => setImmediate(() => this.close()))
    )
  }

  /** kafkajs reads inside the socket's event, where what it throws would end the process. */
  #guardReading(): void {
    const read = this.#connection.processData.bind(this.#connection)
    this.#connection.processData = (data) => {
      try {
        read(data)
      } catch (cause) {
        this.close(garbled(this.#broker, cause))
      }
    }
  }

  #reach(stage: Stage): void {
    if (!this.fault) this.stage = stage
    this.#heardAt = Date.now()
  }

  #explain(error: unknown, subject?: string): KitError {
    const fault = toFault(error, this.#broker, subject)
    if (fault.code !== 'KAFKA_DISCONNECTED') return fault
    this.close()
    return this.fault ?? fault
  }

  async #watch<Value>(
    start: () => Promise<Value>,
    attempt: Attempt,
    subject?: string,
  ): Promise<Value> {
    const giveUp = (isCut: boolean) => this.close(silentAt(this.stage, this.#broker, isCut))
    if (attempt.cutoff.passed) throw silentAt(this.stage, this.#broker, true)
    if (this.fault) throw this.fault
    const { promise, resolve, reject } = Promise.withResolvers<Value>()
    const stopWatching = watchSilence(attempt, () => this.#heardAt, giveUp)
    this.#waiters.add(reject)
    try {
      start().then(resolve, reject)
      return await promise
    } catch (error) {
      throw this.#explain(error, subject)
    } finally {
      stopWatching()
      this.#waiters.delete(reject)
    }
  }
}
