import { FunctionHost } from '../../../cli/local/function-host.ts'
import type { Servers } from '../../../cli/local/servers.ts'
import { type Route, startProxy } from './proxy.ts'

/** A process with the function in it, and its network. */
export interface Environment {
  readonly host: FunctionHost
  route: Route
  /** The end of its log. */
  readonly log: string[]
  signal(name: 'SIGSTOP' | 'SIGCONT'): void
  stop(): Promise<void>
}

/** The run ends an invocation itself, because a frozen one must outlive its timeout. */
const HOST_TIMEOUT_MS = 120_000
const LOG_LINES = 20

/** Lambda's fleet: it starts processes as they are needed, and freezes those that are idle. */
export class Environments {
  readonly #idle: Environment[] = []
  readonly #options: { file: string; servers: Servers; env: Record<string, string> }
  started = 0

  constructor(options: { file: string; servers: Servers; env: Record<string, string> }) {
    this.#options = options
  }

  async take(): Promise<Environment> {
    const environment = this.#idle.pop() ?? (await this.#start())
    environment.signal('SIGCONT')
    return environment
  }

  /** Whatever the last invocation left running goes on in the next. */
  giveBack(environment: Environment): void {
    environment.signal('SIGSTOP')
    this.#idle.push(environment)
  }

  async #start(): Promise<Environment> {
    const { file, servers } = this.#options
    const proxy = await startProxy(servers.endpoints, (exchange) => environment.route(exchange))
    const env = { ...servers.env, ...this.#options.env }
    for (const name in env) if (name.startsWith('AWS_ENDPOINT_URL')) env[name] = proxy.url
    const log: string[] = []
    const onLog = (line: string) => log.push(line) > LOG_LINES && log.shift()
    const host = new FunctionHost({ file, timeoutMs: HOST_TIMEOUT_MS, env, onLog })
    const environment: Environment = {
      host,
      log,
      route: async () => 'reset',
      signal: (name) => host.pid !== undefined && process.kill(host.pid, name),
      stop: async () => {
        await host.stop()
        proxy.stop()
      },
    }
    this.started++
    await host.start()
    return environment
  }
}
