import { existsSync } from 'node:fs'
import { isObject } from '../../shared/settings/check-options.ts'
import { PROGRAM } from '../command/help.ts'
import { ownPackage } from '../command/own-package.ts'
import { parseJson } from '../input/parse-json.ts'
import { readInputFile, textOf } from '../input/read-file.ts'
import { eventPath } from './function-files.ts'
import { appCommand } from './project-files.ts'

const FOR_THE_FUNCTION = ['@middy/core', 'zod']
const FOR_DEVELOPMENT = [
  'vitest',
  'typescript',
  '@types/node',
  'aws-cdk',
  'aws-cdk-lib',
  'constructs',
]

/** What the folder held before `init` wrote to it. */
export interface Project {
  readonly dependencies: ReadonlySet<string>
  /** The `app` of its `cdk.json`, if it has that file. */
  readonly cdk?: { readonly app: unknown }
}

export async function readProject(signal: AbortSignal): Promise<Project> {
  const read = async (path: string) => {
    if (!existsSync(path)) return undefined
    const fields = parseJson(textOf(await readInputFile(path, signal)), path)
    return isObject(fields) ? fields : {}
  }
  const { dependencies, devDependencies } = (await read('package.json')) ?? {}
  const cdk = await read('cdk.json')
  return {
    dependencies: new Set([dependencies, devDependencies].filter(isObject).flatMap(Object.keys)),
    cdk: cdk && { app: cdk.app },
  }
}

/** From installing what the project lacks to synthesizing the stack. */
export function nextCommands(name: string, { dependencies, cdk }: Project): string[] {
  const install = (command: string, packages: string[]) => {
    const missing = packages.filter((candidate) => !dependencies.has(candidate))
    return missing.length > 0 ? [[command, ...missing.map(atTestedMajor)].join(' ')] : []
  }
  const app = appCommand(name)
  return [
    ...install('npm install', FOR_THE_FUNCTION),
    ...install('npm install --save-dev', FOR_DEVELOPMENT),
    `npx vitest run functions/${name}`,
    `npx ${PROGRAM} invoke ${name} ${eventPath(name)}`,
    `npx ${PROGRAM} start ${name}`,
    `npx cdk synth --quiet${cdk && cdk.app !== app ? ` --app "${app}"` : ''}`,
  ]
}

function atTestedMajor(name: string): string {
  const [major] = ownPackage().devDependencies[name]?.match(/\d+/) ?? []
  return major ? `${name}@${major}` : name
}
