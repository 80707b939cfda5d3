import type { Codec } from '../codecs/codec.ts'
import { json } from '../codecs/json.ts'
import type { RecordContext, Task } from '../core/steps.ts'
import type { KafkaRecord, RawRecord } from '../records/record.ts'
import { is } from '../settings/check-options.ts'

export type RecordHandler<Value = unknown, Key = Buffer | null> = (
  record: KafkaRecord<Value, Key>,
  context: RecordContext,
) => unknown

export interface Codecs<Value, Key> {
  /** Default: `json()`. */
  value?: Codec<Value>
  /** Default: the key's bytes. */
  key?: Codec<Key>
}

const isCodec = is.withMethod('decode', 'a codec, such as json(schema), text() or bytes()')
export const CODEC_RULES = { value: isCodec, key: isCodec }

/** Pairs a handler with its codecs. The result stays synchronous as long as they do. */
export function taskMaker<Value, Key>(
  { value: valueCodec, key: keyCodec }: Codecs<Value, Key>,
  handler: RecordHandler<Value, Key>,
  retry?: Task['retry'],
): (raw: RawRecord, signal: AbortSignal) => Task | Promise<Task> {
  const codec = valueCodec ?? json()
  const withKey = (raw: RawRecord, signal: AbortSignal, key: unknown) => {
    const { topic, valueSchemaMetadata: schemaMetadata } = raw
    const value = codec.decode(raw.rawValue, { topic, part: 'value', schemaMetadata, signal })
    const toTask = (value: unknown): Task => ({ record: decoded(raw, key, value), handler, retry })
    return value instanceof Promise ? value.then(toTask) : toTask(value)
  }
  return (raw, signal) => {
    if (!keyCodec) return withKey(raw, signal, raw.rawKey)
    const { topic, keySchemaMetadata: schemaMetadata } = raw
    const key = keyCodec.decode(raw.rawKey, { topic, part: 'key', schemaMetadata, signal })
    return key instanceof Promise
      ? key.then((resolved) => withKey(raw, signal, resolved))
      : withKey(raw, signal, key)
  }
}

// Spelled out, because spreading costs several times as much and this runs for every record.
const decoded = (raw: RawRecord, key: unknown, value: unknown): KafkaRecord<unknown, unknown> => ({
  topic: raw.topic,
  partition: raw.partition,
  offset: raw.offset,
  timestamp: raw.timestamp,
  timestampType: raw.timestampType,
  key,
  value,
  headers: raw.headers,
  rawKey: raw.rawKey,
  rawValue: raw.rawValue,
  keySchemaMetadata: raw.keySchemaMetadata,
  valueSchemaMetadata: raw.valueSchemaMetadata,
})
