import { vitestConfig } from '../support/vitest-base.ts'

export default vitestConfig({
  include: ['test/package/**/*.test.ts'],
  globalSetup: ['test/package/support/pack.ts'],
  // Installs wait for the registry.
  testTimeout: 600_000,
  hookTimeout: 600_000,
})
