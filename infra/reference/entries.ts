import { join } from 'node:path'

/** The handler of a reference function. */
export const entryOf = (name: string): string =>
  join(import.meta.dirname, '../../functions', name, 'handler.ts')
