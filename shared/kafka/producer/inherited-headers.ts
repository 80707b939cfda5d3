import type { Delivery } from '../../core/delivery.ts'
import type { RecordHeader } from '../../records/headers.ts'

export const FORWARDED_HEADERS = [
  'traceparent',
  'tracestate',
  'baggage',
  'x-amzn-trace-id',
  'correlation-id',
  'correlation_id',
  'correlationId',
  'x-correlation-id',
  'kafka_correlationId',
]

const TRACE_CONTEXT = ['traceparent', 'tracestate']

export const toHeaderList = (fields: Record<string, string | number | undefined>): RecordHeader[] =>
  Object.entries(fields).flatMap(([name, value]) =>
    value === undefined ? [] : [{ name, value: Buffer.from(String(value)) }],
  )

/** What a record passes on. The current span, if there is one, replaces the record's own. */
export function inheritedHeaders(
  { record, trace }: Delivery,
  lowerCaseNames: ReadonlySet<string>,
): RecordHeader[] {
  const current = toHeaderList(trace ?? {})
  const replaced = current.length > 0 ? [...TRACE_CONTEXT, ...current.map(({ name }) => name)] : []
  const kept = record.headers.filter(({ name }) => !replaced.includes(name.toLowerCase()))
  return [...kept, ...current].filter(({ name }) => lowerCaseNames.has(name.toLowerCase()))
}
