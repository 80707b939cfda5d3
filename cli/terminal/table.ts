import { safeText } from './safe-text.ts'

export type Style = 'bold' | 'dim' | 'red' | 'green' | 'yellow'

export interface Styled {
  readonly style: Style
  readonly text: string | number
}

export type Part = string | number | Styled

export const textOf = (part: Part): string | number => (typeof part === 'object' ? part.text : part)

/** Pads each cell to its column's width. A column that holds a number is aligned to the right. */
export function layOut(rows: readonly (readonly Part[])[]): Part[][] {
  const show = (cell: Part) => safeText(String(textOf(cell)))
  const widths: number[] = []
  const numeric = new Set<number>()
  for (const row of rows) {
    for (const [column, cell] of row.entries()) {
      widths[column] = Math.max(widths[column] ?? 0, show(cell).length)
      if (typeof textOf(cell) === 'number') numeric.add(column)
    }
  }
  return rows.map((row) => {
    const last = row.findLastIndex((cell) => textOf(cell) !== '')
    return row.slice(0, last + 1).flatMap((cell, column) => {
      const width = widths[column] ?? 0
      const text = numeric.has(column)
        ? show(cell).padStart(width)
        : show(cell).padEnd(column === last ? 0 : width)
      return [column === 0 ? '' : '  ', typeof cell === 'object' ? { ...cell, text } : text]
    })
  })
}
