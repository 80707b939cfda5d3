import { gzipSync } from 'node:zlib'
import { kafkaEvent } from 'kafka-lambda-kit/testing'
import { describe, expect, test } from 'vitest'
import { readEvent } from '../../cli/input/read-event.ts'
import { readInputFile } from '../../cli/input/read-file.ts'
import { readRecords } from '../../cli/input/read-records.ts'
import { LIMITS } from '../../shared/settings/limits.ts'
import { fileWith, folderWith } from './program.ts'

const read = (path) => readInputFile(path, new AbortController().signal)
const eventOf = async (content) => readEvent(await read(fileWith(content))).event
const recordsOf = async (content) =>
  readRecords(await read(fileWith(content)), { topic: { name: 't', partitions: 1 } }).records
const refusal = (code, text) => ({ code, message: expect.stringContaining(text) })

const utf16 = (text) => Buffer.from(text, 'utf16le')
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (c) => c.codePointAt(0)).buffer)

describe.each([
  ['UTF-8 with a byte order mark', (text) => `\ufeff${text}`],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['CR', (text) => text.replaceAll('\n', '\r')],
  ['UTF-16LE', (text) => utf16(`\ufeff${text}`)],
  ['UTF-16BE', (text) => utf16(`\ufeff${text}`).swap16()],
  ['UTF-16 without a mark', utf16],
  ['UTF-32', (text) => utf32(`\ufeff${text}`)],
])('a file in %s', (_, save) => {
  test('gives the same event', async () => {
    const event = { note: 'Zoë 🦊', list: [1, 2] }
    expect(await eventOf(save(JSON.stringify(event, undefined, 2)))).toEqual(event)
  })

  test('gives the same records', async () => {
    const records = await recordsOf(save('{"name":"Zoë 🦊"}\n{"name":"b"}\n'))
    expect(records.map(({ rawValue }) => `${rawValue}`)).toEqual([
      '{"name":"Zoë 🦊"}',
      '{"name":"b"}',
    ])
  })
})

test.each([
  ['{\n  "a": 1,\n}', ':3:1: This is not valid JSON', 'Remove the comma'],
  ['{\n  "a": NaN\n}', ':2:8: This is not valid JSON', 'Unexpected character'],
  ["{\n  'a': 1\n}", ':2:3: This is not valid JSON', 'straight double quotes'],
  ['// note\n{}', ':1:1: This is not valid JSON', 'no comments'],
  ['{\n  "a": [1\n', ':2:10: This is not valid JSON', 'ends too soon'],
  ['{"a":\u00a01}', ':1:6: This is not valid JSON', 'U+00A0'],
  [Buffer.from('{\n"a": "é"}', 'latin1'), ':2: This is not UTF-8', 'Save the file as UTF-8'],
  [gzipSync('{}'), ': It is compressed', 'Unpack it'],
  ['{"value":1}\r\n{"value":2}', ':2:1: This is not valid JSON', 'start --records'],
  [' \n', ': It is empty', '.'],
])('a mistake is named with its place: %#', async (content, place, advice) => {
  const error = await eventOf(content).catch((thrown) => thrown)
  expect(error).toMatchObject(refusal('INVALID_INPUT', `input.json${place}`))
  expect(error.message).toContain(advice)
})

test('an error does not quote the file', async () => {
  const error = await eventOf('{"card": x4111111111111111}').catch((thrown) => thrown)
  expect(error.message).toMatch(/:1:10: This is not valid JSON\. Unexpected character\.$/)
})

test('a path that is absent, or is a folder, is refused', async () => {
  const folder = folderWith()
  await expect(read(`${folder}/a`)).rejects.toMatchObject(refusal('INVALID_INPUT', 'no such file'))
  await expect(read(folder)).rejects.toMatchObject(refusal('INVALID_INPUT', 'is a folder'))
})

test('a Kafka event that Lambda would never send names the field', async () => {
  const event = kafkaEvent([{ value: 1 }])
  event.records['test-0'][0].offset = 'first'
  await expect(eventOf(JSON.stringify(event))).rejects.toMatchObject(
    refusal('INVALID_INPUT', '"offset"'),
  )
})

describe('limits', () => {
  const tooLarge = (limit) => refusal('INPUT_TOO_LARGE', limit)

  test('a file of 32 MiB is read, and one byte more is refused', async () => {
    const ofSize = (bytes) => read(fileWith(Buffer.alloc(bytes, ' ')))
    expect((await ofSize(LIMITS.eventBytes)).bytes.length).toBe(LIMITS.eventBytes)
    await expect(ofSize(LIMITS.eventBytes + 1)).rejects.toMatchObject(tooLarge('32 MiB'))
  })

  test('512 levels of nesting are read, and one more is refused', async () => {
    const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth)
    expect(JSON.stringify(await eventOf(nested(512)))).toBe(nested(512))
    await expect(eventOf(nested(513))).rejects.toMatchObject(tooLarge('512 levels'))
    await expect(recordsOf(`1\n${nested(513)}`)).rejects.toMatchObject(tooLarge('input.json:2'))
  })

  test('100,000 records are read, and one more is refused', async () => {
    expect((await recordsOf('1\n'.repeat(LIMITS.records))).length).toBe(LIMITS.records)
    const more = Array(LIMITS.records + 1).fill({})
    const event = { eventSource: 'aws:kafka', records: { 't-0': more } }
    const refused = tooLarge('100000 records')
    await expect(recordsOf('1\n'.repeat(more.length))).rejects.toMatchObject(refused)
    await expect(recordsOf(JSON.stringify(more))).rejects.toMatchObject(refused)
    await expect(eventOf(JSON.stringify(event))).rejects.toMatchObject(refused)
  })
})
