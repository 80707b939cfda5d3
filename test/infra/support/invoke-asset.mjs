// Plain Node, as Lambda runs an asset: the event comes on standard input, the result goes to file 3.
import { globSync, writeSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { json } from 'node:stream/consumers'
import { pathToFileURL } from 'node:url'

const [file, exportName, timeoutSeconds] = process.argv.slice(2)
const handler = (await import(pathToFileURL(file).href))[exportName]
const event = await json(process.stdin)
const deadline = Date.now() + Number(timeoutSeconds) * 1000
const context = {
  functionName: 'function',
  awsRequestId: crypto.randomUUID(),
  getRemainingTimeInMillis: () => deadline - Date.now(),
}
const result = await handler(event, context).then(
  (response) => ({ response }),
  (error) => ({ error: `${error.name}: ${error.message}` }),
)
// What loads on first use must load too, whether or not this event needed it.
for (const chunk of globSync('*.mjs', { cwd: dirname(file) })) {
  await import(pathToFileURL(join(dirname(file), chunk)).href)
}
writeSync(3, JSON.stringify(result))
process.stdout.write('', () => process.exit())
