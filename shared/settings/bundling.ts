import type { BuildOptions } from 'esbuild'

/** The file that a bundle starts from; the Lambda handler setting is `index.<export>`. */
export const BUNDLE_ENTRY_FILE = 'index.mjs'

// CommonJS dependencies call `require`, which an ES module lacks. The import has a long name
// because the minifier cannot see the banner and would reuse a short one.
const REQUIRE_BANNER =
  "import { createRequire as kafkaLambdaKitCreateRequire } from 'node:module';" +
  'const require = kafkaLambdaKitCreateRequire(import.meta.url);'

/** How a function is bundled, for a deploy and for a local run alike. */
export function bundleOptions(entry: string, outdir: string): BuildOptions {
  return {
    entryPoints: { index: entry },
    outdir,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    // What is imported on first use gets a file of its own, which a cold start does not parse.
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node24',
    mainFields: ['module', 'main'],
    minify: true,
    sourcemap: true,
    sourcesContent: false,
    banner: { js: REQUIRE_BANNER },
    logLevel: 'silent',
  }
}
