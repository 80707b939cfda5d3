import type { Enum, Field, Type } from 'protobufjs'
import type { Layout } from './wire.ts'

export const isMessage = (type: Type | Enum | null): type is Type =>
  type !== null && 'fields' in type

/** A message type as `checkWire` needs it. */
export function layoutOf(type: Type): Layout {
  return {
    kind: 'message',
    declaredFields: type.fieldsArray.length,
    field(number) {
      const field = type.fieldsById[number]
      return field && fieldLayout(field)
    },
  }
}

function fieldLayout({ map, repeated, type, resolvedType }: Field): Layout | undefined {
  const message = isMessage(resolvedType) ? layoutOf(resolvedType) : undefined
  // On the wire a map is a list of messages, each with the key in field 1 and the value in 2.
  if (map)
    return { kind: 'message', declaredFields: 0, field: (n) => (n === 2 ? message : undefined) }
  if (message || !repeated || type === 'string' || type === 'bytes') return message
  if (/^(float|s?fixed32)$/.test(type)) return { kind: 'packed', itemBytes: 4 }
  return { kind: 'packed', itemBytes: /^(double|s?fixed64)$/.test(type) ? 8 : 'varint' }
}
