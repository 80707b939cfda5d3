import type { NamespaceBase, Type } from 'protobufjs'
import { missingDependency } from '../../errors/missing-dependency.ts'
import { invalidDefinition } from '../failures.ts'
import type { MessageIndex } from './message-index.ts'
import { type NamedReader, type ProtobufHelpers, reflectedReader } from './reflected-reader.ts'

/** The messages that one .proto file declares. */
export interface ProtoFile {
  readonly topLevel: readonly NamedReader[]
  /** By full name, or by the end of one if that is unambiguous. */
  named(name: string): NamedReader | undefined
  at(index: MessageIndex): NamedReader | undefined
}

// Confluent's registry knows these itself, and so does not list them as references.
const BUILT_IN: Record<string, string> = {
  'confluent/type/decimal.proto':
    'package confluent.type; message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }',
  'google/type/date.proto':
    'package google.type; message Date { int32 year = 1; int32 month = 2; int32 day = 3; }',
  'google/type/money.proto':
    'package google.type; message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }',
  'google/type/timeofday.proto':
    'package google.type; message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }',
}

/** `subject` names the definition in an error. */
export async function parseProtoFile(
  definition: string,
  references: readonly string[],
  subject: string,
): Promise<ProtoFile> {
  const { default: protobuf } = await import('protobufjs').catch(missingDependency('protobufjs'))
  const messagesIn = (parent: NamespaceBase): Type[] =>
    parent.nestedArray.filter((child) => child instanceof protobuf.Type)
  try {
    const root = new protobuf.Root()
    const parse = (source: string) => protobuf.parse(source.replace(/^\ufeff/, ''), root)
    const main = parse(definition)
    // Taken now, since a reference may add messages to the same package.
    const topLevel = messagesIn(main.package ? root.define(main.package) : root)
    const files = [main, ...Array.from(new Set(references), parse)]
    for (const path of new Set(files.flatMap(({ imports = [] }) => imports))) {
      const text = Object.hasOwn(BUILT_IN, path) && `syntax = "proto3"; ${BUILT_IN[path]}`
      const known = text ? protobuf.parse(text).root.toJSON() : protobuf.common.get(path)
      if (known?.nested) addMissing(root, protobuf.Root.fromJSON(known))
    }
    // What is left over declares custom options, which have no bearing on the data.
    for (const extension of [...root.deferred]) extension.parent?.remove(extension)
    root.resolveAll()
    return describeFile(topLevel, messagesIn, protobuf.util)
  } catch (cause) {
    throw invalidDefinition(subject, cause)
  }

  function addMissing(target: NamespaceBase, source: NamespaceBase): void {
    for (const child of [...source.nestedArray]) {
      const isPackage = child instanceof protobuf.Namespace && !(child instanceof protobuf.Type)
      if (isPackage) addMissing(target.define(child.name), child)
      else if (!target.get(child.name)) target.addJSON({ [child.name]: child.toJSON() })
    }
  }
}

function describeFile(
  topLevel: Type[],
  messagesIn: (parent: Type) => Type[],
  helpers: ProtobufHelpers,
): ProtoFile {
  const withNested = (type: Type): Type[] => [type, ...messagesIn(type).flatMap(withNested)]
  const all = topLevel.flatMap(withNested)
  const readers = new Map(all.map((type) => [type.fullName, reflectedReader(type, helpers)]))
  // Glue numbers every message by its full name, the hidden entry type of each map included.
  const glueOrder = [...readers.keys(), ...all.flatMap(mapEntryNames)].sort()
  return {
    topLevel: topLevel.flatMap(({ fullName }) => readers.get(fullName) ?? []),
    named(name) {
      const matches = [...readers.values()].filter((reader) => isNamed(reader.name, name))
      return readers.get(`.${name}`) ?? (matches.length === 1 ? matches[0] : undefined)
    },
    at(index) {
      if (index.kind === 'glue') return readers.get(glueOrder[index.position] ?? '')
      const [first = 0, ...rest] = index.path
      const type = rest.reduce(
        (parent, step) => parent && messagesIn(parent)[step],
        topLevel[first],
      )
      return type && readers.get(type.fullName)
    },
  }
}

function mapEntryNames({ fullName, fieldsArray }: Type): string[] {
  return fieldsArray
    .filter((field) => field.map)
    .map(({ name }) => `${fullName}.${name.charAt(0).toUpperCase()}${name.slice(1)}Entry`)
}

/** Whether `name` is `fullName`, with or without its package. */
export const isNamed = (fullName: string, name: string): boolean =>
  `.${fullName}`.endsWith(name.startsWith('.') ? name : `.${name}`)
