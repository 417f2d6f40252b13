import { readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createFirewall, type Environment } from '../../../test/support/firewall.js';
import { ensureHome } from '../../platform/home/home.js';
import { openKeychain } from './open.js';

const PASSPHRASE = 'pässphrase';

/** Made from the documented format. Every later release must open it. */
const VERSION_1 = {
  version: 1,
  salt: 'MDEyMzQ1Njc4OWFiY2RlZg==',
  check: 'WxDxF2ZtjgeFoXLq/DD15Q==',
  iv: 'MDEyMzQ1Njc4OWFi',
  tag: 'x3gGUXtliUQO6vx8qroLyg==',
  data: 'QVe/v7hGaB6CdO7EQVo0jGd043LSWOrO',
};

function fileKeychain(environment: Environment = { MCP_FIREWALL_PASSPHRASE: PASSPHRASE }) {
  const { home, directory } = createFirewall();
  ensureHome(home);
  const keychain = openKeychain({ home, environment, kind: () => 'file' });
  const file = join(home.directory, 'keychain.enc');

  async function expectRefusals(cause: RegExp): Promise<void> {
    await expect(keychain.get('secret:key')).rejects.toThrow(cause);
    await expect(keychain.set('secret:key', 'other')).rejects.toThrow(cause);
    await expect(keychain.delete('secret:key')).rejects.toThrow(cause);
    await expect(keychain.check()).rejects.toThrow(cause);
  }
  return { home, directory, keychain, file, expectRefusals };
}

test('keeps values written at once, in one private file that shows none of them', async () => {
  const { home, keychain, file } = fileKeychain();
  const names = ['secret:first', '__proto__', 'grant:third'];
  await Promise.all(names.map((name) => keychain.set(name, `value of ${name}`)));
  await keychain.check();

  const values = await Promise.all(names.map((name) => keychain.get(name)));
  expect(values).toEqual(names.map((name) => `value of ${name}`));
  expect(await keychain.delete('__proto__')).toBe(true);
  expect(await keychain.delete('__proto__')).toBe(false);
  expect(await keychain.get('__proto__')).toBeUndefined();

  const text = readFileSync(file, 'utf8');
  expect(text + Buffer.from(JSON.parse(text).data, 'base64')).not.toMatch(/value of|secret:/);
  expect(readdirSync(home.directory)).toEqual(['keychain.enc']);
  if (process.platform !== 'win32') {
    expect(statSync(file).mode & 0o777).toBe(0o600);
  }
});

test('opens version 1 with a passphrase file as any editor saves it', async () => {
  const environment: Environment = {};
  const { directory, keychain, file } = fileKeychain(environment);
  writeFileSync(file, JSON.stringify(VERSION_1));
  environment.MCP_FIREWALL_PASSPHRASE_FILE = join(directory, 'passphrase');
  for (const text of [PASSPHRASE, `${PASSPHRASE.normalize('NFD')}\n`, `\uFEFF${PASSPHRASE}\r\n`]) {
    writeFileSync(environment.MCP_FIREWALL_PASSPHRASE_FILE, text);
    expect(await keychain.get('secret:key')).toBe('value');
  }
});

test('writes nothing without a passphrase', async () => {
  const environment: Environment = { MCP_FIREWALL_PASSPHRASE: '' };
  const { home, directory, keychain, expectRefusals } = fileKeychain(environment);
  await expectRefusals(/no passphrase.*MCP_FIREWALL_PASSPHRASE_FILE/);

  environment.MCP_FIREWALL_PASSPHRASE_FILE = directory;
  await expectRefusals(/not a regular file/);
  environment.MCP_FIREWALL_PASSPHRASE_FILE = join(directory, 'hunter2');
  await expectRefusals(/ENOENT/);
  expect(await keychain.check().catch(String)).not.toContain('hunter2');
  writeFileSync(environment.MCP_FIREWALL_PASSPHRASE_FILE, '\n');
  await expectRefusals(/it is empty/);
  expect(readdirSync(home.directory)).toEqual([]);
});

test('leaves the file alone when the passphrase is wrong', async () => {
  const { file, expectRefusals } = fileKeychain({ MCP_FIREWALL_PASSPHRASE: 'wrong' });
  writeFileSync(file, JSON.stringify(VERSION_1));
  await expectRefusals(/The passphrase does not open .*keychain\.enc/);
  expect(readFileSync(file, 'utf8')).toBe(JSON.stringify(VERSION_1));
});

test('leaves a damaged file alone, and one of a later format', async () => {
  const { file, expectRefusals } = fileKeychain();
  const changed = (fields: object) => JSON.stringify({ ...VERSION_1, ...fields });
  const shortTag = Buffer.from(VERSION_1.tag, 'base64').subarray(0, 4).toString('base64');
  const cases: [string, RegExp][] = [
    ['', /is damaged/],
    [changed({}).slice(0, -9), /is damaged/],
    [changed({ data: `AAAA${VERSION_1.data.slice(4)}` }), /is damaged/],
    [changed({ tag: shortTag }), /is damaged/],
    [changed({ version: 2 }), /A newer MCP Firewall/],
  ];
  for (const [text, cause] of cases) {
    writeFileSync(file, text);
    await expectRefusals(cause);
    expect(readFileSync(file, 'utf8')).toBe(text);
  }
});

test.skipIf(process.platform === 'win32')('does not take a broken link for no file', async () => {
  const { directory, file, expectRefusals } = fileKeychain();
  symlinkSync(join(directory, 'unmounted'), file);
  await expectRefusals(/Cannot read .*keychain\.enc/);
});
