import { deflateSync } from 'node:zlib'
import avsc from 'avsc'
import protobufjs from 'protobufjs'

export const GLUE_ID = '0f1e2d3c-4b5a-4978-8796-a5b4c3d2e1f0'

export const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)))

export function varint(number) {
  const bytes = []
  let rest = BigInt(number)
  for (; rest > 127n; rest >>= 7n) bytes.push(Number(rest & 127n) | 128)
  return [...bytes, Number(rest)]
}

export const zigzag = (number) => varint((BigInt(number) << 1n) ^ (BigInt(number) >> 63n))

export function confluent(id, ...parts) {
  const header = Buffer.alloc(5)
  header.writeInt32BE(id, 1)
  return join(header, ...parts)
}

const glueId = Buffer.from(GLUE_ID.replaceAll('-', ''), 'hex')
export const glue = (...parts) => join([3, 0], glueId, ...parts)
export const glueZlib = (...parts) => join([3, 5], glueId, deflateSync(join(...parts)))

export const avroRecord = (name, fields) => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([field, type]) =>
    type.field ? { name: field, ...type.field } : { name: field, type },
  ),
})

export const toAvro = (definition, value) => avsc.Type.forSchema(definition).toBuffer(value)

export const protoType = (definition, name) => protobufjs.parse(definition).root.lookupType(name)

export function toProto(definition, name, value) {
  const type = protoType(definition, name)
  return Buffer.from(type.encode(type.fromObject(value)).finish())
}

export const decode = (codec, bytes, context = {}) =>
  codec.decode(bytes === null ? null : Buffer.from(bytes), {
    topic: 'orders',
    part: 'value',
    schemaMetadata: undefined,
    signal: new AbortController().signal,
    ...context,
  })

export const fromLambda = (dataFormat, schemaId) => ({ schemaMetadata: { dataFormat, schemaId } })

export const held = (code) => ({ code, handling: 'hold' })
export const givenUp = (code = 'DECODE_FAILED') => ({ code, handling: 'giveUp' })
