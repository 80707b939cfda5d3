import { existsSync, readdirSync, statSync } from 'node:fs'
import { basename, dirname, join, parse, resolve } from 'node:path'
import { usageError } from '../command/flags.ts'

const FUNCTIONS_FOLDER = 'functions'
const ENTRY_FILES = ['handler', 'index'].flatMap((name) =>
  ['ts', 'mts', 'js', 'mjs', 'cts', 'cjs'].map((extension) => `${name}.${extension}`),
)

export interface FunctionSource {
  readonly name: string
  readonly entry: string
}

/** A function by its name under `functions/`, its folder or its file. */
export function findFunction(nameOrPath: string): FunctionSource {
  const entry = entryIn(join(FUNCTIONS_FOLDER, nameOrPath)) ?? entryIn(nameOrPath) ?? nameOrPath
  if (!isFile(entry)) throw usageError(`There is no function "${nameOrPath}". ${howToName()}`)
  const isNamedByFolder = ENTRY_FILES.includes(basename(entry))
  return { entry, name: isNamedByFolder ? basename(dirname(resolve(entry))) : parse(entry).name }
}

export function functionNames(): string[] {
  if (!existsSync(join(FUNCTIONS_FOLDER, '/'))) return []
  return readdirSync(FUNCTIONS_FOLDER).filter((name) => entryIn(join(FUNCTIONS_FOLDER, name)))
}

export function howToName(): string {
  const names = functionNames()
  const choices = names.length > 0 ? ` (${names.join(', ')})` : ''
  return `Give the path of a handler's file, or a name under ${FUNCTIONS_FOLDER}/${choices}.`
}

const isFile = (path: string) => existsSync(path) && statSync(path).isFile()

export const entryIn = (folder: string): string | undefined =>
  ENTRY_FILES.map((file) => join(folder, file)).find(isFile)
