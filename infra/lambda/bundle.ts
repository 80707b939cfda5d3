import { mkdirSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import { AssetHashType, DockerImage } from 'aws-cdk-lib'
import { AssetCode, type Code, type CodeConfig } from 'aws-cdk-lib/aws-lambda'
import type { Construct } from 'constructs'
import { buildSync, type Metafile } from 'esbuild'
import { isKitError, KitError } from '../../shared/errors/kit-error.ts'
import { BUNDLE_ENTRY_FILE, bundleOptions } from '../../shared/settings/bundling.ts'
import { missingPackages, warnOfMissing } from './optional-packages.ts'

export interface Bundle {
  code: Code
  /** Lambda's handler setting. */
  handler: string
}

/**
 * An asset that CDK has esbuild build, unless the command leaves its stack out. `unused` names the
 * optional packages that the function will not load.
 */
export function bundle(entry: string, exportName = 'handler', unused: string[] = []): Bundle {
  const file = resolve(entry)
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) {
    throw new KitError(
      'ENTRY_NOT_FOUND',
      `There is no file at ${file}. Give "entry" as an absolute path, or relative to the folder ` +
        'in which cdk runs.',
    )
  }
  return { code: new BundledCode(file, exportName, unused), handler: `index.${exportName}` }
}

class BundledCode extends AssetCode {
  readonly #failures: KitError[]
  readonly #missing: string[]

  constructor(file: string, exportName: string, unused: string[]) {
    const failures: KitError[] = []
    const missing: string[] = []
    const tryBundle = (outputDir: string) => {
      try {
        const absent = missingPackages(build(file, exportName, outputDir))
        missing.push(...absent.filter((name) => !unused.includes(name)))
        return true
      } catch (cause) {
        failures.push(isKitError(cause) ? cause : bundleFailed(file, cause))
        throw cause
      }
    }
    super(dirname(file), {
      assetHashType: AssetHashType.OUTPUT,
      bundling: {
        local: { tryBundle },
        // CDK asks for an image, and never pulls it, since the local build succeeds or throws.
        image: DockerImage.fromRegistry('scratch'),
        // CDK's cache of builds tells two entries of one folder apart by this.
        command: [file, exportName],
      },
    })
    this.#failures = failures
    this.#missing = missing
  }

  /** CDK builds here, and would replace our error with one that has no code. */
  override bind(scope: Construct): CodeConfig {
    try {
      const config = super.bind(scope)
      // Once, although function and worker share the code.
      warnOfMissing(scope, this.#missing.splice(0))
      return config
    } catch (error) {
      throw this.#failures[0] ?? error
    }
  }
}

function bundleFailed(file: string, cause: unknown): KitError {
  return new KitError(
    'BUNDLE_FAILED',
    `esbuild cannot bundle ${file}. Correct the source, or install what it imports. ${cause}`,
    { cause },
  )
}

function build(file: string, exportName: string, outputDir: string): Metafile {
  // Source maps and chunk names hold relative paths. Building as if beside the entry keeps the
  // machine's folders out of them, so that the same source has the same asset hash everywhere.
  const folder = dirname(file)
  const { outputFiles, metafile } = buildSync({
    ...bundleOptions(file, folder),
    absWorkingDir: folder,
    allowOverwrite: true,
    write: false,
    metafile: true,
  })
  if (!metafile.outputs[BUNDLE_ENTRY_FILE]?.exports.includes(exportName)) {
    throw new KitError(
      'HANDLER_NOT_EXPORTED',
      `${file} has no export named "${exportName}". Add "export const ${exportName} = …", or ` +
        'name the export with the option "handler". "module.exports" does not count.',
    )
  }
  for (const { path, contents } of outputFiles) {
    const target = join(outputDir, relative(folder, path))
    mkdirSync(dirname(target), { recursive: true })
    writeFileSync(target, contents)
  }
  return metafile
}
