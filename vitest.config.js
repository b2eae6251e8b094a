import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['tests/**/*.test.js'],
    // Tests start real processes. These limits only end a hang; nothing asserts on speed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000, interval: 25 } },
    maxWorkers: 3,
    // Tests import the built package, as its users do.
    server: { deps: { external: [/\/dist\//] } },
    globalSetup: 'tests/support/global-setup.js',
  },
});
