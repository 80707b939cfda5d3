import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { bundleFunction } from '../../../cli/local/bundle.ts'
import { FunctionHost } from '../../../cli/local/function-host.ts'

/** Bundles a function and runs it in a child process until the test ends. */
export async function hostFor({ onTestFinished }, entry, options) {
  const { file, remove } = await bundleFunction(entry)
  const log = []
  const host = new FunctionHost({
    file,
    timeoutMs: 30_000,
    onLog: (line) => log.push(line),
    ...options,
  })
  onTestFinished(() => host.stop().then(remove))
  return Object.assign(host, { log })
}

export const pollerEnv = ({ brokers, topic, groupId }) => ({
  KAFKA_KIT_BROKERS: brokers,
  KAFKA_KIT_TOPIC: topic,
  KAFKA_KIT_GROUP_ID: groupId,
})

/** Starts the real program. `ended` has its parsed output as `json`, if that was asked for. */
export function launch(args, { env = {}, input = '' } = {}) {
  const child = spawn(process.execPath, ['cli/main.ts', ...args], {
    env: { ...process.env, ...env },
  })
  child.stdin.end(input)
  const output = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) child[name].on('data', (text) => (output[name] += text))
  const ended = once(child, 'close').then(([status]) => {
    const json = args.includes('--json') ? JSON.parse(output.stdout) : undefined
    return { status, ...output, json }
  })
  return { child, output, ended }
}

export const cli = (args, options) => launch(args, options).ended
