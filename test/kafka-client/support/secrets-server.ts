import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { vi } from 'vitest'

/** Secrets Manager on loopback, for this test. `values` maps an id to its text, or to `hang`. */
export async function secretsServer({ onTestFinished }, values) {
  const reads = []
  const server = createServer(async (request, response) => {
    const { SecretId } = JSON.parse(await text(request))
    reads.push(SecretId)
    const value = values[SecretId]
    if (value === 'hang') return
    const SecretString = typeof value === 'string' ? value : JSON.stringify(value)
    response.writeHead(value ? 200 : 400, { 'content-type': 'application/x-amz-json-1.1' })
    response.end(JSON.stringify(value ? { SecretString } : { __type: 'ResourceNotFoundException' }))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  vi.stubEnv('AWS_ENDPOINT_URL_SECRETS_MANAGER', `http://127.0.0.1:${server.address().port}`)
  onTestFinished(() => {
    vi.unstubAllEnvs()
    server.close().closeAllConnections()
  })
  return { values, reads }
}
