import { vitestConfig } from './test/support/vitest-base.ts'

export default vitestConfig({
  include: ['test/**/*.test.ts'],
  exclude: ['test/kafka/**', 'test/package/**'],
})
