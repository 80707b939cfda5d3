import type { ErrorDescription } from '../../../shared/errors/describe-error.ts'

/** A producer may set a timestamp that no date has. */
export const isoTime = (epochMs: number): string => new Date(epochMs).toJSON() ?? String(epochMs)

export const shortTime = (epochMs: number): string => isoTime(epochMs).replace(/\.\d+Z$/, 'Z')

export function errorText(error: ErrorDescription | undefined): string {
  if (!error) return ''
  const title = error.code ? `${error.name} (${error.code})` : error.name
  return error.message ? `${title}: ${error.message}` : title
}
