// Makes test/fixtures/format-N, the files of today's format, for later versions to open. Build first.
// The steps are in test/formats/make.ts, whose helpers work only under Vitest.
import { startVitest } from 'vitest/node';

const vitest = await startVitest('test', [], {
  config: false,
  watch: false,
  include: ['test/formats/make.ts'],
  testTimeout: 120_000,
  expect: { poll: { timeout: 30_000 } },
});
await vitest.close();
