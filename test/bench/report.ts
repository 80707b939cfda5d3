const figure = (value, digits = 0) =>
  value.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits })

function table(head, rows) {
  const lines = [head, head.map(() => '---'), ...rows]
  return `${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}\n`
}

export function raceTable(results, records) {
  return table(
    ['Contender', 'ms', 'Against ours', 'Requests', 'Write units', 'Read units', '$ per million'],
    Object.values(results).map(({ name, ms, requests, writeUnits, readUnits, microDollars }) => [
      name,
      figure(ms),
      `${figure(ms / results.kit.ms, 2)}×`,
      ...[requests, writeUnits, readUnits].map((count) => figure(count)),
      figure(microDollars / records, 3),
    ]),
  )
}

export function sizeTable(sizes) {
  return table(
    ['Records', 'Keys', 'Event MB', 'ms', 'Peak MB', 'Without mapped files'],
    sizes.map(({ records, keys = records, eventMb, ms, peakMb, mappedMb }) => [
      figure(records),
      figure(keys),
      figure(eventMb, 1),
      ...[ms, peakMb, peakMb - mappedMb].map((value) => figure(value)),
    ]),
  )
}

/** A target is `{ name, value, unit, must, aim, isFloor }`; its limits are ceilings by default. */
export const meets = ({ value, isFloor }, limit) => (isFloor ? value >= limit : value <= limit)

export function targetTable(targets) {
  const verdict = (target, limit) =>
    limit === undefined
      ? ''
      : `${limit}${target.unit ?? ''}: ${meets(target, limit) ? 'met' : 'missed'}`
  return table(
    ['Measure', 'Result', 'Must', 'Aim'],
    targets.map((target) => [
      target.name,
      `${figure(target.value, target.digits)}${target.unit ?? ''}`,
      verdict(target, target.must),
      verdict(target, target.aim),
    ]),
  )
}
