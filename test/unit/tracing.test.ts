import middy from '@middy/core'
import { context, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base'
import { deadLetter, eachRecord, failFastRetry, offload } from 'kafka-lambda-kit'
import { tracing } from 'kafka-lambda-kit/otel'
import { kafkaEvent, testConsumer } from 'kafka-lambda-kit/testing'
import { expect, test } from 'vitest'
import { fail } from '../support/recorder.ts'

context.setGlobalContextManager(new AsyncLocalStorageContextManager())

const TRACE = '0af7651916cd43dd8448eb211c80319c'
const PRODUCER = 'b7ad6b7169203331'
const headers = { traceparent: `00-${TRACE}-${PRODUCER}-01`, tracestate: 'vendor=1' }

function traced(handler, ...middleware) {
  const exporter = new InMemorySpanExporter()
  const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] })
  const tracer = provider.getTracer('test')
  const wrapped = middy(eachRecord({}, handler)).use([tracing({ tracer }), ...middleware])
  return { consumer: testConsumer(wrapped), spans: () => exporter.getFinishedSpans() }
}

test("a record's span continues its traceparent and is active in the handler", async () => {
  let active
  const { consumer, spans } = traced(async () => {
    await Promise.resolve()
    active = trace.getActiveSpan().spanContext()
  })
  await consumer.invoke(kafkaEvent([{ headers, offset: 42 }]))
  expect(spans()).toMatchObject([
    {
      name: 'process test',
      kind: SpanKind.CONSUMER,
      parentSpanContext: { traceId: TRACE, spanId: PRODUCER },
      attributes: { 'messaging.kafka.offset': 42, 'kafka_lambda_kit.outcome': 'processed' },
    },
  ])
  expect(active).toEqual(spans()[0].spanContext())
  expect(active.traceState.get('vendor')).toBe('1')
})

test('the trace runs on through the worker and a replay, with the headers untouched', async () => {
  const seen = []
  const { consumer, spans } = traced(
    (record) => seen.push(record.headers.text('traceparent')) < 3 && fail(new Error('secret')),
    failFastRetry({ retries: 1, baseDelayMs: 0 }),
    offload({ when: () => true }),
    deadLetter(),
  )
  await consumer.invoke(kafkaEvent([{ headers }]))
  await consumer.runWorker()
  await consumer.replayDeadLetters()
  const [consumed, worked, replayed] = spans()
  expect(spans().map((span) => span.parentSpanContext.spanId)).toEqual([
    PRODUCER,
    consumed.spanContext().spanId,
    worked.spanContext().spanId,
  ])
  expect(replayed.spanContext().traceId).toBe(TRACE)
  expect(worked).toMatchObject({
    status: { code: SpanStatusCode.ERROR },
    events: [{ name: 'retry' }],
  })
  expect(JSON.stringify([worked.attributes, worked.status, worked.events])).not.toContain('secret')
  expect(new Set(seen)).toEqual(new Set([headers.traceparent]))
})

test('a malformed traceparent starts a new trace', async () => {
  const { consumer, spans } = traced(() => {})
  await consumer.invoke(kafkaEvent([{ headers: { traceparent: `00-${'0'.repeat(32)}-x` } }]))
  expect(spans().map((span) => span.parentSpanContext)).toEqual([undefined])
})
