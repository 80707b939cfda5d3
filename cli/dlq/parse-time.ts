const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/

/** An age such as `2h`, or an ISO 8601 time, which is UTC unless it says otherwise. */
export function parseTime(text: string, now: number): number | undefined {
  const [, count, unit = ''] = text.match(/^(\d+)([smhd])$/) ?? []
  const unitMs = UNIT_MS[unit]
  if (unitMs) return now - Number(count) * unitMs
  const [, date, time = '00:00', zone = 'Z'] = text.match(ISO_TIME) ?? []
  // `Date` would read the 31st of February as a day in March.
  if (!date || !new Date(date).toJSON()?.startsWith(date)) return undefined
  const at = Date.parse(`${date}T${time}${zone}`)
  return Number.isNaN(at) ? undefined : at
}
