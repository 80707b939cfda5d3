// dynalite behind a proxy that delays and records each request. `store.ts` forks it.
// The proxy works on bare TCP: its own CPU time would count against whoever sends most requests.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import dynalite from 'dynalite'

const delayMs = Number(process.argv[2])
const database = dynalite({ createTableMs: 0 }).listen(0, '127.0.0.1')
database.keepAliveTimeout = 0
await once(database, 'listening')
const databasePort = database.address().port

let seen = []
const proxy = createServer({ noDelay: true }, (client) => {
  const upstream = connect({ host: '127.0.0.1', port: databasePort, noDelay: true })
  upstream.pipe(client)
  client.on('error', () => {}).on('close', () => upstream.destroy())
  let text = ''
  client.setEncoding('latin1').on('data', (chunk) => {
    text += chunk
    const bodyAt = text.indexOf('\r\n\r\n') + 4
    if (text.length !== bodyAt + Number(/content-length: (\d+)/i.exec(text)?.[1])) return
    const request = text
    text = ''
    setTimeout(() => {
      seen.push({ action: /DynamoDB_\d+\.(\w+)/.exec(request)[1], body: request.slice(bodyAt) })
      upstream.write(request, 'latin1')
    }, delayMs)
  })
}).listen(0, '127.0.0.1')
await once(proxy, 'listening')

process.on('message', () => {
  process.send(seen)
  seen = []
})
process.on('disconnect', () => process.exit())
process.send({ proxyPort: proxy.address().port, databasePort })
