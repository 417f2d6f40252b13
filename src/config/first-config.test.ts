import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { parse } from 'yaml';
import { temporaryFolder } from '../../test/support/database.js';
import { locateHome } from '../platform/home/home.js';
import {
  createConfigIfMissing,
  createStarterConfigIfMissing,
  editOrCreateConfig,
} from './first-config.js';
import { loadConfig } from './load.js';

function emptyHome() {
  return locateHome({ MCP_FIREWALL_HOME: temporaryFolder() });
}

const WRITERS = Object.entries({
  setup: createConfigIfMissing,
  'the first start': createStarterConfigIfMissing,
  'servers add': (home: ReturnType<typeof emptyHome>) => editOrCreateConfig(home, () => undefined),
});

it.each(WRITERS)('%s writes a config that loads, and that nothing replaces', (_, write) => {
  const home = emptyHome();
  expect(write(home)).toBe(true);
  const { text } = loadConfig(home.configFile);
  expect(WRITERS.map(([, again]) => again(home))).toEqual([false, false, false]);
  expect(readFileSync(home.configFile, 'utf8')).toBe(text);
});

it.skipIf(process.platform === 'win32').each(WRITERS)('%s leaves a broken link', (_, write) => {
  const home = emptyHome();
  const target = join(home.directory, 'elsewhere.yaml');
  symlinkSync(target, home.configFile);
  expect([write(home), existsSync(target)]).toEqual([false, false]);
});

it('removes a new config again if its first edit fails', () => {
  const home = emptyHome();
  const edit = () => {
    throw new Error('refused');
  };
  expect(() => editOrCreateConfig(home, edit)).toThrow('refused');
  expect(existsSync(home.configFile)).toBe(false);
});

it('has npx run the version of the filesystem server that the tests use', async () => {
  const name = '@modelcontextprotocol/server-filesystem';
  const lock = JSON.parse(
    readFileSync(new URL('../../package-lock.json', import.meta.url), 'utf8'),
  );
  const home = emptyHome();
  // An installed firewall has no copy of the server, and neither has this folder.
  const { createRequire } = await import('node:module');
  vi.doMock('node:module', () => ({ createRequire: () => createRequire(home.configFile) }));
  onTestFinished(() => vi.doUnmock('node:module'));
  vi.resetModules();

  (await import('./first-config.js')).createStarterConfigIfMissing(home);

  expect(parse(readFileSync(home.configFile, 'utf8')).servers.files).toEqual({
    command: 'npx',
    args: [
      '-y',
      `${name}@${lock.packages[`node_modules/${name}`].version}`,
      join(home.directory, 'sample'),
    ],
  });
});
