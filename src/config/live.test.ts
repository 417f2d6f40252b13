import { appendFileSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { LiveConfig } from './live.js';
import { FILE_POLL_MS } from './watch.js';

let folder: string;
let file: string;
/** The port of each config that was loaded, and the message of each that was not. */
let events: (number | string)[];

beforeEach(() => {
  vi.useFakeTimers();
  folder = mkdtempSync(join(tmpdir(), 'mcpfw-'));
  file = join(folder, 'config.yaml');
  writeFileSync(file, 'port: 1');
  events = [];
});

afterEach(() => {
  vi.useRealTimers();
  rmSync(folder, { recursive: true });
});

function watch(path = file): LiveConfig {
  const live = new LiveConfig(path);
  live.events.on('change', ({ port }) => events.push(port));
  live.events.on('problem', ({ message }) => events.push(message));
  live.watch();
  return live;
}

function settle(): void {
  vi.advanceTimersByTime(20 * FILE_POLL_MS);
}

it('notices a managed file that appears as a link to nowhere, and its removal', () => {
  const managed = join(folder, 'managed.yaml');
  const live = new LiveConfig(file, [{ file: managed, mayBeAbsent: true }]);
  live.watch();
  settle();

  symlinkSync(join(folder, 'gone'), managed, 'junction');
  settle();
  expect(live.managed.problem).toContain('link to a file that does not exist');

  rmSync(managed);
  settle();
  expect(live.managed.problem).toBeUndefined();
});

// A folder that only root may search fails in the same way, but root's tests could search it.
it.skipIf(process.platform === 'win32')('notices a managed folder that cannot be searched', () => {
  const place = join(folder, 'etc');
  const live = new LiveConfig(file, [{ file: join(place, 'managed.yaml'), mayBeAbsent: true }]);
  live.watch();
  settle();

  symlinkSync(place, place);
  settle();
  expect(live.managed.problem).toContain('cannot be read');
});

it('sees writes in place, and repeated renames over the file', () => {
  watch();
  writeFileSync(file, 'port: 22');
  settle();
  for (const port of [3, 4, 5]) {
    writeFileSync(`${file}.new`, `port: ${port}`);
    renameSync(`${file}.new`, file);
    settle();
  }
  expect(events).toEqual([22, 3, 4, 5]);
});

it('sees an edit made between the load and the watch', () => {
  const live = new LiveConfig(file);
  writeFileSync(file, 'port: 2');
  live.watch();
  settle();
  expect(live.current.port).toBe(2);
});

it('outlives the removal of the file and its folder', () => {
  const live = watch();
  rmSync(folder, { recursive: true });
  settle();
  expect(live.current.port).toBe(1);
  mkdirSync(folder);
  writeFileSync(file, 'port: 2');
  settle();
  expect(events).toEqual([expect.stringContaining('no such file'), 2]);
});

// Windows lets only privileged users make links.
it.skipIf(process.platform === 'win32')('follows a link, also to a new target', () => {
  const link = join(folder, 'link.yaml');
  symlinkSync(file, link);
  watch(link);
  writeFileSync(file, 'port: 22');
  settle();
  writeFileSync(join(folder, 'other.yaml'), 'port: 3');
  rmSync(link);
  symlinkSync('other.yaml', link);
  settle();
  expect(events).toEqual([22, 3]);
});

it('keeps the last good config through bad edits, and reports each once', () => {
  const live = watch();
  const { digest } = live;
  for (const text of ['prot: 2', '']) {
    writeFileSync(file, text);
    settle();
  }
  expect(events).toEqual([expect.stringContaining('"port"?'), expect.stringContaining('empty')]);
  expect([live.current.port, live.digest, live.problem]).toEqual([1, digest, events[1]]);

  writeFileSync(file, 'port: 1');
  settle();
  expect([live.problem, events[2]]).toEqual([undefined, 1]);
});

it('does not load a file that is still growing, though each part is valid', () => {
  watch();
  writeFileSync(file, 'port: ');
  for (const digit of '2345') {
    vi.advanceTimersByTime(FILE_POLL_MS);
    appendFileSync(file, digit);
  }
  settle();
  expect(events).toEqual([2345]);
});

it('refreshes at once, and says nothing of unchanged content', () => {
  const live = watch();
  writeFileSync(file, '\uFEFFport: 1');
  live.refresh();
  writeFileSync(file, 'port: 2');
  live.refresh();
  expect(events).toEqual([2]);
  settle();
  expect(events).toEqual([2]);
});

it('stops watching when closed', () => {
  watch().close();
  writeFileSync(file, 'port: 22');
  settle();
  expect(events).toEqual([]);
});
