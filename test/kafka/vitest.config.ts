import { vitestConfig } from '../support/vitest-base.ts'

export default vitestConfig({
  include: ['test/kafka/**/*.test.ts'],
  globalSetup: ['test/kafka/global-setup.ts'],
  // Several files start brokers of their own.
  fileParallelism: false,
  testTimeout: 120_000,
  hookTimeout: 180_000,
  // From the idle timer of kafkajs's admin client, with which the tests look at a cluster.
  execArgv: ['--disable-warning=TimeoutNegativeWarning'],
})
