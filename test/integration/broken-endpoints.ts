import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { Worker } from 'node:worker_threads'

const HOST = '127.0.0.1'
const HALF_A_RESPONSE = 'HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\n{"Attributes"'

async function serve(onConnection) {
  const sockets = new Set()
  const server = createServer((socket) => {
    sockets.add(socket)
    socket.on('error', () => {}).on('close', () => sockets.delete(socket))
    onConnection(socket)
  }).listen(0, HOST)
  await once(server, 'listening')
  return {
    url: `http://${HOST}:${server.address().port}`,
    openSockets: () => sockets.size,
    close() {
      server.close()
      for (const socket of sockets) socket.destroy()
    },
  }
}

export const silent = () => serve((socket) => socket.resume())

export const stallsMidBody = () =>
  serve((socket) => socket.once('data', () => socket.write(HALF_A_RESPONSE)))

/** A listener whose thread is blocked and whose backlog is full, so that a connect hangs. */
export async function neverAccepts() {
  const worker = new Worker(
    `const server = require('node:net').createServer()
    server.listen({ port: 0, host: '${HOST}', backlog: 1 }, () => {
      require('node:worker_threads').parentPort.postMessage(server.address().port)
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)
    })`,
    { eval: true },
  )
  const [port] = await once(worker, 'message')
  const fillers = Array.from({ length: 4 }, () => connect(port, HOST).on('error', () => {}))
  return {
    url: `http://${HOST}:${port}`,
    openSockets: () => 0,
    close() {
      for (const socket of fillers) socket.destroy()
      return worker.terminate()
    },
  }
}

/** Passes connections on to a server, all but the first, which it treats with `spoil`. */
export function spoilsFirst(url, spoil) {
  let isFirst = true
  return serve((socket) => {
    const upstream = connect(Number(new URL(url).port), HOST).on('error', () => {})
    socket.on('close', () => upstream.destroy())
    if (isFirst) spoil(socket, upstream)
    else socket.pipe(upstream).pipe(socket)
    isFirst = false
  })
}
