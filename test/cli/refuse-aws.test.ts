import { expect, test, vi } from 'vitest'
import { refusingAws } from '../../cli/local/refuse-aws.ts'

test.each([
  ['sqs.eu-west-1.amazonaws.com', 'AWS_HOST_REFUSED'],
  ['dynamodb.us-east-1.api.aws.', 'AWS_HOST_REFUSED'],
  ['amazonaws.com.example', undefined],
  ['localhost', undefined],
])("a local function's look-up of %s gives the error %s", async (host, code) => {
  const lookup = vi.fn((_host, callback) => callback(null))
  const error = await new Promise((resolve) => refusingAws(lookup)(host, resolve))
  expect(error?.code).toBe(code)
  expect(lookup).toHaveBeenCalledTimes(code ? 0 : 1)
})
