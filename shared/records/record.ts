import type { RecordHeaders } from './headers.ts'

/** What Lambda's schema registry integration says about a key or a value. */
export interface SchemaMetadata {
  readonly dataFormat: string
  readonly schemaId?: string
}

export interface Position {
  readonly topic: string
  readonly partition: number
  readonly offset: number
}

/** A record as Kafka holds it, before decoding. */
export interface RawRecord extends Position {
  /** Epoch milliseconds. */
  readonly timestamp: number
  readonly timestampType?: string
  /** Null for a record without a key. */
  readonly rawKey: Buffer | null
  /** Null for a tombstone; an empty value is an empty buffer. */
  readonly rawValue: Buffer | null
  readonly headers: RecordHeaders
  readonly keySchemaMetadata?: SchemaMetadata
  readonly valueSchemaMetadata?: SchemaMetadata
}

/** A record as a handler gets it. */
export interface KafkaRecord<Value = unknown, Key = Buffer | null> extends RawRecord {
  readonly key: Key
  readonly value: Value
}

/** The name by which Lambda knows a partition. */
export const partitionName = ({ topic, partition }: Omit<Position, 'offset'>): string =>
  `${topic}-${partition}`

export const formatPosition = (position: Position): string =>
  `${partitionName(position)}@${position.offset}`
