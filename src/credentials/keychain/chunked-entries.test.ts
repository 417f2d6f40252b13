import { describe, expect, test } from 'vitest';
import {
  ChunkedKeychainEntries,
  keychainAccountName,
  keychainServiceName,
  type SystemKeychainItems,
} from './chunked-entries.js';

/** Has the limits of all three systems at once. */
class FakeItems implements SystemKeychainItems {
  readonly stored = new Map<string, string>();
  /** How many more changes it makes. The last takes effect but is reported as failed. */
  changesLeft = Infinity;
  unreadable = false;

  async read(account: string) {
    if (this.unreadable) {
      throw new Error('Access denied.');
    }
    return this.stored.get(account.toLowerCase());
  }

  async write(account: string, text: string) {
    if (text === '' || text.includes('\0') || Buffer.byteLength(text) > 2560 || account[200]) {
      throw new Error('The stub received bad data.');
    }
    this.change(() => this.stored.set(account.toLowerCase(), text));
  }

  async remove(account: string) {
    this.change(() => this.stored.delete(account.toLowerCase()));
  }

  private change(apply: () => void) {
    if (this.changesLeft-- > 0) {
      apply();
    }
    if (this.changesLeft <= 0) {
      throw new Error('Crashed.');
    }
  }
}

function fakeRecords(lockedLooksEmpty = false) {
  const items = new FakeItems();
  return { items, records: new ChunkedKeychainEntries(items, { lockedLooksEmpty }) };
}

describe('values', () => {
  test.for([
    { kind: 'an empty value', value: '', count: 1 },
    { kind: 'a value at the limit', value: 'x'.repeat(2560), count: 1 },
    { kind: 'a value one byte over it', value: `${'x'.repeat(2559)}é`, count: 3 },
    { kind: 'a token of 4 KB', value: 'eyJ0'.repeat(1024), count: 4 },
    { kind: 'characters that span parts', value: `x${'🔑'.repeat(1000)}`, count: 4 },
    { kind: 'a NUL', value: 'a\0b', count: 2 },
    { kind: 'what looks like a manifest', value: 'mcp-firewall:2:', count: 2 },
  ])('keeps $kind, and deletes all of it', async ({ value, count }) => {
    const { items, records } = fakeRecords();
    await records.set('name', value);
    expect(await records.get('name')).toBe(value);
    expect(items.stored.size).toBe(count);
    expect(await records.delete('name')).toBe(true);
    expect(items.stored.size).toBe(0);
  });

  test('keeps awkward names apart', async () => {
    const { records } = fakeRecords(true);
    const long = 'n'.repeat(600);
    const names = ['key', 'KEY', 'key#a0', '#probe', '', 'a\0', 'a_', 'é', `${long}1`, `${long}2`];
    for (const name of names) {
      await records.set(name, name.padEnd(3000, '.'));
    }
    for (const name of names) {
      expect(await records.get(name)).toBe(name.padEnd(3000, '.'));
    }
  });

  test('has the documented format', async () => {
    const { items, records } = fakeRecords();
    await records.set('secret:a', 'abc');
    await records.set('secret:b', '\0');
    const sha256 = '6e340b9cffb37a989ca544e6bb780a2c78901d3fb33738768511a30617afa01d';
    expect(Object.fromEntries(items.stored)).toEqual({
      'secret:a': 'abc',
      'secret:b': `mcp-firewall:1:{"slot":"a","parts":1,"sha256":"${sha256}"}`,
      'secret:b#a0': 'AA==',
    });
    expect(keychainServiceName('abc')).toBe('mcp-firewall-ba7816bf8f01cfea');
    expect(keychainAccountName('A')).toBe('A~559aead08264d579');
  });
});

describe('work that stops midway', () => {
  const sizes = [10, 3000, 7000];
  const pairs = sizes.flatMap((from) => sizes.map((to) => ({ from, to })));

  test.for(pairs)('leaves a whole value, going from $from to $to bytes', async ({ from, to }) => {
    const [old, next] = ['o'.repeat(from), 'n'.repeat(to)];
    const seen = new Set<string | undefined>();
    for (let changes = 0; changes < 12; changes++) {
      const { items, records } = fakeRecords();
      await records.set('name', old);
      items.changesLeft = changes;
      const [{ status }] = await Promise.allSettled([records.set('name', next)]);
      items.changesLeft = Infinity;

      const value = await records.get('name');
      expect(status === 'fulfilled' ? [next] : [old, next]).toContain(value);
      seen.add(value);
      await records.delete('name');
      expect(items.stored.size).toBe(0);
    }
    expect(seen).toEqual(new Set([old, next]));
  });

  test('leaves parts that the next delete removes', async () => {
    const { items, records } = fakeRecords();
    await records.set('name', 'x'.repeat(7000));
    items.changesLeft = 2;
    await expect(records.delete('name')).rejects.toThrow('Crashed.');
    items.changesLeft = Infinity;
    expect(await records.get('name')).toBeUndefined();
    expect(await records.delete('name')).toBe(false);
    expect(items.stored.size).toBe(0);
  });
});

describe('faults', () => {
  test('changes nothing while reads fail', async () => {
    const { items, records } = fakeRecords();
    await records.set('name', 'kept');
    items.unreadable = true;
    await expect(records.get('name')).rejects.toThrow('Access denied.');
    await expect(records.set('name', 'other')).rejects.toThrow('Access denied.');
    await expect(records.delete('name')).rejects.toThrow('Access denied.');
    expect([...items.stored.values()]).toEqual(['kept']);
  });

  test('notices a write or a delete that is silently dropped', async () => {
    const { items, records } = fakeRecords();
    await records.set('name', 'old');
    items.write = items.remove = async () => undefined;
    await expect(records.set('name', 'new')).rejects.toThrow('did not give it back');
    await expect(records.delete('name')).rejects.toThrow('kept "name"');
  });

  test('reads again if the keyring is unlocked at the second prompt', async () => {
    const { items, records } = fakeRecords(true);
    items.write = async () => void items.stored.set('name', 'was locked');
    expect(await records.get('name')).toBe('was locked');
  });

  test.for<[string, (stored: Map<string, string>) => void]>([
    ['a lost part', (stored) => stored.delete('name#a1')],
    ['a changed part', (stored) => stored.set('name#a1', 'AAAA')],
    ['a cut manifest', (stored) => stored.set('name', 'mcp-firewall:1:{"slot"')],
  ])('reports %s as damage, which a write repairs', async ([, damage]) => {
    const { items, records } = fakeRecords();
    await records.set('name', 'x'.repeat(5000));
    damage(items.stored);
    await expect(records.get('name')).rejects.toThrow('"name" in the system keychain is damaged');
    await records.set('name', 'new');
    expect([...items.stored.values()]).toEqual(['new']);
  });

  test('neither reads nor replaces an entry of a later format', async () => {
    const { items, records } = fakeRecords();
    items.stored.set('name', 'mcp-firewall:2:anything');
    await expect(records.get('name')).rejects.toThrow('A newer MCP Firewall');
    await expect(records.set('name', 'value')).rejects.toThrow('A newer MCP Firewall');
    expect(await records.delete('name')).toBe(true);
  });
});
