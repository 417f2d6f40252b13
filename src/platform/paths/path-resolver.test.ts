import * as fs from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, describe, expect, it } from 'vitest';
import { PathResolver, resolveRealPaths } from './path-resolver.js';

const root = fs.realpathSync.native(fs.mkdtempSync(join(tmpdir(), 'mcpfw-'))).replaceAll('\\', '/');
fs.mkdirSync(`${root}/a/b`, { recursive: true });
fs.writeFileSync(`${root}/a/file`, '');
const links = { deep: 'a/b', alias: 'a/file', dangling: 'a/new', loop: 'loop', 'e\u0301': 'a' };
Object.entries(links).forEach(([name, target]) => fs.symlinkSync(target, `${root}/${name}`));
afterAll(() => fs.rmSync(root, { recursive: true }));

it.each([
  ['a/./b//../new/x', ['a/new/x']],
  ['deep', ['a/b']],
  ['deep/x', ['a/b/x']],
  ['deep/../x', ['a/x', 'x']],
  ['alias', ['a/file', 'alias']],
  ['dangling', ['a/new', 'dangling']],
])('finds every place that %s may mean', (path, places) => {
  expect(resolveRealPaths(`${root}/${path}`)).toEqual(places.map((place) => `${root}/${place}`));
});

it('reads a file URL both decoded and as it stands', () => {
  const url = `${pathToFileURL(root).href}/a/%2e%2e/x`;
  expect(resolveRealPaths(url)).toEqual([`${root}/x`, `${root}/a/%2e%2e/x`]);
});

it('reads ~ as the home folder', () => {
  expect(resolveRealPaths('~')).toEqual(resolveRealPaths(homedir()));
});

it('follows a link that is named in another Unicode form', () => {
  expect(resolveRealPaths(`${root}/\u00e9/file`)).toContain(`${root}/a/file`);
});

it("keeps to the file system's rule on case", () => {
  const [found] = resolveRealPaths(`${root}/A/file`) ?? [];
  expect(found === `${root}/a/file`).toBe(fs.existsSync(`${root}/A`));
});

const UNCLEAR = ['a', '../a', '', '~other/a', 'file:a', `file:///..${root}/a`];

it.each([...UNCLEAR, `${root}/loop`, `${root}/a\0`])('cannot place %j', (path) =>
  expect(resolveRealPaths(path)).toBeUndefined(),
);

it.runIf(process.platform === 'linux')('cannot place a link that differs by process', () => {
  expect(resolveRealPaths('/proc/self/cwd/a')).toBeUndefined();
});

it('reads a file URL as a server that decodes it without parsing it', () => {
  expect(resolveRealPaths(`${pathToFileURL(root).href}/deep/%2e%2e/x`)).toContain(`${root}/a/x`);
});

describe('the paths of one message', () => {
  it('share one reading of a large folder', () => {
    fs.mkdirSync(`${root}/large`);
    const names = Array.from({ length: 1000 }, (_, index) => `${root}/large/${index}`);
    names.forEach((name) => fs.writeFileSync(name, ''));
    const resolver = new PathResolver();
    const missing = names.map((name) => `${name}\u00e9`);
    expect(missing.flatMap((name) => resolver.locate(name))).toEqual(missing);
  });

  it('cannot be placed once they have taken too much work', () => {
    const resolver = new PathResolver();
    const deep = Array.from({ length: 2000 }, (_, n) => `${root}/${n}${'/a'.repeat(1900)}`);
    const places = deep.map((path) => resolver.locate(path));
    expect([places[0], places.at(-1), resolver.isExhausted]).toEqual([[deep[0]], undefined, true]);
  });
});
