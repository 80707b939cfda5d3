// Plain Node, as Lambda runs an asset: the event comes on standard input, the result goes to file 3.
import { writeSync } from 'node:fs'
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
writeSync(3, JSON.stringify(result))
process.stdout.write('', () => process.exit())
