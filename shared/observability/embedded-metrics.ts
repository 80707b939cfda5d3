import { DIMENSION, METRIC_UNITS, type MetricName } from '../settings/metric-names.ts'

/** CloudWatch drops every metric of an event in which one has more values than this. */
const MAX_VALUES = 100

export type MetricValues = Partial<Record<MetricName, number | number[]>>

export interface MetricScope {
  namespace: string
  consumer: string
  source: string
  timestamp: number
}

/** One log line in CloudWatch's embedded metric format. */
export function embedMetrics(values: MetricValues, scope: MetricScope): string {
  const present = Object.entries(values).filter(([, value]) =>
    Array.isArray(value) ? value.length > 0 : Number.isFinite(value),
  )
  const units: Record<string, string> = METRIC_UNITS
  return JSON.stringify({
    _aws: {
      Timestamp: Math.floor(scope.timestamp),
      CloudWatchMetrics: [
        {
          Namespace: printable(scope.namespace, 255),
          Dimensions: [[DIMENSION.consumer, DIMENSION.source]],
          Metrics: present.map(([Name]) => ({ Name, Unit: units[Name] })),
        },
      ],
    },
    [DIMENSION.consumer]: printable(scope.consumer, 1024),
    [DIMENSION.source]: scope.source,
    ...Object.fromEntries(
      present.map(([name, value]) => [name, Array.isArray(value) ? quantiles(value) : value]),
    ),
  })
}

const printable = (text: string, maxLength: number) =>
  text.replace(/[^\x20-\x7e]/g, '_').slice(0, maxLength)

/** Keeps the minimum, the maximum and the shape between them. */
function quantiles(values: number[]): number[] {
  if (values.length <= MAX_VALUES) return values
  const sorted = Float64Array.from(values).sort()
  const step = (sorted.length - 1) / (MAX_VALUES - 1)
  return Array.from({ length: MAX_VALUES }, (_, index) => sorted[Math.round(index * step)] ?? 0)
}
