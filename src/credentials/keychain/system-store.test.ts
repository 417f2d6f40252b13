import { mkdirSync, readdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createFirewall, isAlive, type Environment } from '../../../test/support/firewall.js';
import { startKeyring } from '../../../test/support/keyring.js';
import { ensureHome } from '../../platform/home/home.js';
import { keychainServiceName } from './chunked-entries.js';
import { KeychainError, QueuedKeychain } from './keychain.js';
import { openKeychain } from './open.js';
import { SystemKeychainStore } from './system-store.js';

function realKeychain(env: Environment) {
  const { home, env: environment, directory } = createFirewall(undefined, { env });
  ensureHome(home);
  return { home, directory, keychain: openKeychain({ home, environment, kind: () => 'system' }) };
}

describe('with a real gnome-keyring', () => {
  test('keeps, replaces and deletes values, and leaves nothing behind', async () => {
    const keyring = await startKeyring();
    const { keychain, home } = realKeychain(keyring.env);
    const long = 'tökén 🔑\0'.repeat(600);

    expect(await keychain.get('secret:key')).toBeUndefined();
    await keychain.set('secret:key', long);
    expect(await keychain.get('secret:key')).toBe(long);
    await keychain.set('secret:key', 'shört');
    await keychain.check();
    expect(await keyring.entries()).toEqual(['shört']);

    const service = keychainServiceName(realpathSync(home.directory));
    const item = ['service', service, 'account', 'secret:key'];
    expect(await keyring.run('secret-tool', ['lookup', ...item])).toBe('shört');
    expect(await keychain.delete('secret:key')).toBe(true);
    expect(await keychain.delete('secret:key')).toBe(false);
    expect(await keyring.entries()).toEqual([]);
  });

  test('keeps homes apart, and knows a home through a link', async () => {
    const keyring = await startKeyring();
    const { keychain, home, directory } = realKeychain(keyring.env);
    await keychain.set('secret:key', 'mine');
    symlinkSync(home.directory, join(directory, 'link'));

    const linked = realKeychain({ ...keyring.env, MCP_FIREWALL_HOME: join(directory, 'link') });
    expect(await linked.keychain.get('secret:key')).toBe('mine');
    expect(await realKeychain(keyring.env).keychain.get('secret:key')).toBeUndefined();
  });

  test('tells a locked keyring from an absent entry, and works again once it is unlocked', async () => {
    const keyring = await startKeyring();
    const { keychain } = realKeychain(keyring.env);
    await keychain.set('secret:key', 'kept');
    await keyring.lock();

    const locked = /keychain is locked.*Unlock it/;
    await expect(keychain.get('secret:key')).rejects.toThrow(locked);
    await expect(keychain.set('secret:key', 'other')).rejects.toThrow(locked);
    await expect(keychain.delete('secret:key')).rejects.toThrow(locked);
    await keyring.unlock();
    expect(await keychain.get('secret:key')).toBe('kept');
  });

  test('finds a bus that the environment does not name', async () => {
    const keyring = await startKeyring();
    const env = { DBUS_SESSION_BUS_ADDRESS: '', XDG_RUNTIME_DIR: keyring.runtimeDirectory };
    await realKeychain(env).keychain.set('secret:key', 'found');
    expect(await keyring.entries()).toEqual(['found']);
  });

  test('explains a missing service and a missing bus, and falls back on nothing', async () => {
    const keyring = await startKeyring();
    await keyring.stopService();
    const cases = [
      { env: keyring.env, advice: /no Secret Service.*gnome-keyring.*keychain: file/ },
      { env: {}, advice: /no D-Bus session bus.*keychain: file.*MCP_FIREWALL_PASSPHRASE/ },
    ];
    for (const { env, advice } of cases) {
      const { keychain, home } = realKeychain({ ...env, MCP_FIREWALL_PASSPHRASE: 'unused' });
      await expect(keychain.check()).rejects.toThrow(advice);
      await expect(keychain.get('secret:key')).rejects.toThrow(advice);
      await expect(keychain.set('secret:key', 'value')).rejects.toThrow(advice);
      expect(readdirSync(home.directory)).toEqual([]);
    }
  });
});

describe('with a keytar that misbehaves', () => {
  /** The fake leaves a file named for each process that loads it. */
  function fakeKeychain(source: string, startDeadline?: () => AbortSignal) {
    const { home, env: environment, directory } = createFirewall({});
    const [keytar, pids] = [join(directory, 'keytar.cjs'), join(directory, 'pids')];
    mkdirSync(pids);
    const note = `require('fs').writeFileSync(${JSON.stringify(pids)} + '/' + process.pid, '');`;
    writeFileSync(keytar, note + source);
    const store = new SystemKeychainStore({ home, environment, keytar });
    const loaders = () => readdirSync(pids).map(Number);
    return { keychain: new QueuedKeychain(store, startDeadline), loaders };
  }

  test('loads it on first use, and says what to do if that fails', async () => {
    const { keychain, loaders } = fakeKeychain('throw new Error("libsecret-1.so.0: not found");');
    await expect(keychain.get('name')).rejects.toThrow(
      /cannot be loaded\. Install.*keychain: file/,
    );
    expect(loaders()).toHaveLength(1);
  });

  test('ends a blocked call at the deadline, and the calls that wait behind it', async () => {
    const deadline = new AbortController();
    onTestFinished(() => deadline.abort());
    const { keychain, loaders } = fakeKeychain(
      'exports.getPassword = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);',
      () => deadline.signal,
    );
    const failures = Array.from({ length: 8 }, () => keychain.get('name').catch(String));
    await vi.waitUntil(() => loaders().length > 0, { timeout: 30_000 });
    deadline.abort();

    const late = expect.stringMatching(/did not answer in time.*Unlock it/);
    expect(await Promise.all(failures)).toEqual(Array(8).fill(late));
    expect(loaders().map(isAlive)).toEqual([false]);
  });

  test('outlives a crash, and tries afresh on the next call', async () => {
    const { keychain } = fakeKeychain(`exports.getPassword = (service, account) =>
      account === 'fatal' ? process.kill(process.pid, 'SIGKILL') : 'value';`);
    await expect(keychain.get('fatal')).rejects.toThrow(/keychain failed \(it ended with/);
    expect(await keychain.get('name')).toBe('value');
  });

  test('reports a fault when a write works and the read fails', async () => {
    const { keychain } = fakeKeychain(`
      const written = new Set();
      exports.setPassword = async (service, account) => void written.add(account);
      exports.deletePassword = async (service, account) => written.delete(account);
      exports.getPassword = async (service, account) => {
        if (written.has(account) || account === 'old') throw new Error('Access denied.');
        return null;
      };`);
    const fault = /keychain failed \(Access denied\.\)\. Check that/;
    await expect(keychain.get('old')).rejects.toThrow(fault);
    await expect(keychain.set('new', 'value')).rejects.toThrow(fault);
    await expect(keychain.check()).rejects.toThrow(KeychainError);
  });

  test('keeps a value out of an error that quotes it', async () => {
    const { keychain } = fakeKeychain(`
      exports.getPassword = async () => 'old';
      exports.setPassword = async (service, account, text) => { throw new Error('Bad: ' + text); };`);
    const failure = await keychain.set('name', 'hunter2').catch(String);
    expect(failure).toContain('it refused the value');
    expect(failure).not.toContain('hunter2');
  });
});
