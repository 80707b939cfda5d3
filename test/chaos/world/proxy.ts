import { once } from 'node:events'
import { Agent, createServer, type IncomingHttpHeaders, request as send } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { Readable } from 'node:stream'
import type { Servers } from '../../../cli/local/servers.ts'
import type { Service } from './faults.ts'

export interface Answer {
  status: number
  headers: IncomingHttpHeaders
  body: Buffer | string
}

/** A request of the function's, on its way to a local server. */
export interface Exchange {
  service: Service
  /** Such as `UpdateItem`. For S3 it is the HTTP method. */
  operation: string
  body: Buffer
  /** Calls back if the function stops waiting before it has its answer. */
  onAbandoned(callback: () => void): void
  forward(body?: string): Promise<Answer>
}

/** `reset` drops the connection, and `silence` leaves it open. */
export type Route = (exchange: Exchange) => Promise<Answer | 'reset' | 'silence'>

const HOST = '127.0.0.1'
const agent = new Agent({ keepAlive: true, timeout: 2000 })

/** The network of one process: all its requests to DynamoDB, SQS and S3 pass through `route`. */
export async function startProxy(endpoints: Servers['endpoints'], route: Route) {
  const server = createServer({ keepAliveTimeout: 0 }, async (request, response) => {
    const { method = '', url: path } = request
    const body = await buffer(request).catch(() => undefined)
    if (!body) return
    const [target, operation = method] = String(request.headers['x-amz-target']).split('.')
    const service = serviceOf(target)
    const { port } = new URL(service === 'table' ? endpoints.dynamoDb : endpoints.sqs)
    const answer = await route({
      service,
      operation,
      body,
      onAbandoned: (callback) => response.on('close', () => response.writableEnded || callback()),
      forward: (replacement) => {
        const { expect: _, 'transfer-encoding': __, ...headers } = request.headers
        return forward({ port, method, path, headers }, replacement ?? body)
      },
    })
    if (answer === 'reset') request.socket.destroy()
    else if (answer !== 'silence')
      response.writeHead(answer.status, answer.headers).end(answer.body)
  })
  await once(server.listen(0, HOST), 'listening')
  return {
    url: `http://${HOST}:${(server.address() as AddressInfo).port}`,
    stop: () => server.close().closeAllConnections(),
  }
}

function serviceOf(target = ''): Service {
  if (target.startsWith('DynamoDB')) return 'table'
  return target === 'AmazonSQS' ? 'queue' : 'bucket'
}

async function forward(options, body: Buffer | string): Promise<Answer> {
  const headers = { ...options.headers, 'content-length': Buffer.byteLength(body) }
  const request = send({ ...options, host: HOST, agent, headers })
  try {
    const [response] = await once(request.end(body), 'response')
    const { connection: _, 'keep-alive': __, ...kept } = response.headers
    return { status: response.statusCode, headers: kept, body: await buffer(response) }
  } catch (error) {
    // The server closed an idle connection just as it was used again.
    if (request.reusedSocket) return forward(options, body)
    throw error
  }
}

/** `buffer` of node:stream/consumers goes through a Blob, and costs more than the rest of a hop. */
function buffer(stream: Readable): Promise<Buffer> {
  const chunks: Buffer[] = []
  return new Promise((resolve, reject) => {
    stream.on('data', (chunk) => chunks.push(chunk)).on('error', reject)
    stream.on('end', () => resolve(Buffer.concat(chunks)))
  })
}

export const jsonAnswer = (status: number, content: object): Answer => ({
  status,
  headers: { 'content-type': 'application/x-amz-json-1.0' },
  body: JSON.stringify(content),
})
