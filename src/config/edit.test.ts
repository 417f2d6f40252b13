import { chmodSync, lstatSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, it } from 'vitest';
import { temporaryFolder } from '../../test/support/database.js';
import { addServerToConfig, removeServerFromConfig } from './edit.js';
import { loadConfig } from './load.js';

const ENTRY = { command: 'run' };
const NEW = '  new:\n    command: run\n';

let folder: string;
let file: string;

beforeEach(() => {
  folder = temporaryFolder();
  file = join(folder, 'config.yaml');
});

function afterAdding(text: string): string {
  writeFileSync(file, text);
  addServerToConfig(file, 'new', ENTRY);
  return readFileSync(file, 'utf8');
}

function afterRemoving(text: string, name: string): string {
  writeFileSync(file, text);
  removeServerFromConfig(file, name);
  return readFileSync(file, 'utf8');
}

describe('YAML', () => {
  const top = '# Top\nport:   1   # spaced\nservers: # mine\n  # About a\n';
  const a = "  a:\n    command: 'x'\n    args: [ 007,1.10 ] # odd\n";
  const rest = '\n# About rules\npolicy: {default: allow}\n';

  it('keeps every other byte', () => {
    expect(afterAdding(top + a + rest)).toBe(top + a + NEW + rest);
    expect(afterRemoving(top + a + NEW + rest, 'new')).toBe(top + a + rest);
    expect(afterRemoving(top + a + NEW + rest, 'a')).toBe(top + NEW + rest);
    expect(afterRemoving(top + a + rest, 'a')).toBe(top + rest);
  });

  it.each([
    ['port: 1', `port: 1\nservers:\n${NEW}`],
    ['port: 1\n...\n', `port: 1\nservers:\n${NEW}...\n`],
    ['servers:', `servers:\n${NEW}`],
    ['servers: # none\nport: 1\n', `servers: # none\n${NEW}port: 1\n`],
    ['servers: {} # none\nport: 1\n', `servers: # none\n${NEW}port: 1\n`],
    ['servers: ~\n', `servers:\n${NEW}`],
    [`servers:\n${a}    # cwd: x\n`, `servers:\n${a}    # cwd: x\n${NEW}`],
    [`servers:\n${a}    env:\n${rest}`, `servers:\n${a}    env:\n${NEW}${rest}`],
    [
      `servers:\n${a}    cwd: |\n      x\n${rest}`,
      `servers:\n${a}    cwd: |\n      x\n${NEW}${rest}`,
    ],
    [
      'servers:\n    a: { command: x }\n',
      'servers:\n    a: { command: x }\n    new:\n        command: run\n',
    ],
    ['servers: { a: { command: x } }', 'servers: { a: { command: x },"new":{"command":"run"} }'],
  ])('adds to %j', (before, after) => {
    expect(afterAdding(before)).toBe(after);
  });

  it('keeps the comments of other entries in braces', () => {
    const text = 'servers: {\n  a: { command: x }, # one\n  b: { command: x }\n}\n';
    expect(afterRemoving(text, 'b')).toBe('servers: {\n  a: { command: x } # one\n}\n');
  });

  it('writes values that read back the same', () => {
    const controls = '\u0085\u007f\u001b';
    const args = ['007', '~', '', 'a: b # c', 'two\nlines\n', '${A}', 'C:\\x', controls];
    writeFileSync(file, 'port: 1\n');
    addServerToConfig(file, '1.10', { command: 'true', args, env: undefined });
    expect(loadConfig(file).config.servers.get('1.10')).toMatchObject({ command: 'true', args });
  });
});

describe.each([2, 4, '\t', 0])('JSON indented by %j', (indent) => {
  const json = (value: object) => `${JSON.stringify(value, null, indent)}\n`;
  const servers = { a: ENTRY, b: ENTRY, c: ENTRY };

  it.each([{ port: 1 }, { servers: {}, port: 1 }, { servers }])('adds to %j', (config) => {
    const expected = { ...config, servers: { ...config.servers, new: ENTRY } };
    expect(afterAdding(json(config))).toBe(json(expected));
  });

  it.each(['a', 'b', 'c'])('removes %s', (name) => {
    const others = { ...servers, [name]: undefined };
    expect(afterRemoving(json({ servers }), name)).toBe(json({ servers: others }));
  });

  it('removes the only server', () => {
    expect(afterRemoving(json({ servers: { a: ENTRY } }), 'a')).toBe(json({ servers: {} }));
  });
});

it('adds to empty JSON', () => {
  expect(JSON.parse(afterAdding('{}'))).toEqual({ servers: { new: ENTRY } });
});

it('keeps the encoding, the mark and the line endings', () => {
  const encode = (text: string) =>
    Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le').swap16();
  writeFileSync(file, encode('# é\nservers:\n'));
  addServerToConfig(file, 'new', ENTRY);
  expect(readFileSync(file)).toEqual(encode(`# é\nservers:\n${NEW}`));
});

it.skipIf(process.platform === 'win32')('writes through a link, and keeps the mode', () => {
  const target = join(folder, 'target.yaml');
  writeFileSync(target, 'servers:\n');
  chmodSync(target, 0o660);
  symlinkSync(target, file);
  addServerToConfig(file, 'new', ENTRY);
  expect(lstatSync(file).isSymbolicLink()).toBe(true);
  expect(statSync(target).mode & 0o777).toBe(0o660);
  expect(readFileSync(target, 'utf8')).toBe(`servers:\n${NEW}`);
});

it.each([
  ['already has a server "files"', () => addServerToConfig(file, 'files', ENTRY)],
  ['Did you mean "files"?', () => removeServerFromConfig(file, 'fils')],
  ['has no server "constructor"', () => removeServerFromConfig(file, 'constructor')],
  ["A server's name", () => addServerToConfig(file, 'a b', ENTRY)],
  ['servers.new.url: The url must start', () => addServerToConfig(file, 'new', { url: 'x' })],
  ['no anchor has this name', () => removeServerFromConfig(file, 'files')],
])('leaves the file alone, saying: %s', (message, edit) => {
  const text = 'servers:\n  files: &f { command: x }\n  copy: *f\n';
  writeFileSync(file, text);
  expect(edit).toThrow(message);
  expect(readFileSync(file, 'utf8')).toBe(text);
  expect(readdirSync(folder)).toEqual(['config.yaml']);
});

it('points at a fault that was there before, and can remove the server that has it', () => {
  const text = 'servers:\n  a: { comand: x }\n';
  expect(() => afterAdding(text)).toThrow(`${file}:2:8:`);
  expect(afterRemoving(text, 'a')).toBe('servers:\n');
});

it('takes over the lock of an edit that died', () => {
  mkdirSync(`${file}.lock`);
  utimesSync(`${file}.lock`, 1, 1);
  expect(afterAdding('servers:\n')).toBe(`servers:\n${NEW}`);
});
