import { KitError } from '../../../shared/errors/kit-error.ts'
import { parseObject } from './on-failure-object.ts'

// An on-failure object holds a whole batch and can only be deleted whole. Until then, a marker
// beside it names the records that were replayed, so that no later run sends them again.

export const MARKER_SUFFIX = '.replayed'

const HEADING = { format: 'kafka-lambda-kit/replayed', version: 1 }

export const writeMarker = (positions: Iterable<string>): string =>
  JSON.stringify({ ...HEADING, positions: [...positions] })

export function readMarker(body: string): Set<string> {
  const { format, version, positions } = parseObject(body) ?? {}
  if (format === HEADING.format && version === HEADING.version && Array.isArray(positions)) {
    return new Set(positions.map(String))
  }
  throw new KitError(
    'INVALID_ON_FAILURE_OBJECT',
    `The ${MARKER_SUFFIX} object beside it cannot be read. Upgrade kafka-lambda-kit, or delete ` +
      'that object to replay the whole batch.',
  )
}
