import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { temporaryFolder } from '../../../test/support/database.js';
import { LiveConfig } from '../../config/live.js';
import { CompanyDirectory } from './live.js';

vi.mock('node:fs', async (original) => {
  const fs = await original<typeof import('node:fs')>();
  return { ...fs, readFileSync: vi.fn(fs.readFileSync) };
});

const HOUR_MS = 60 * 60_000;

function open(section: string) {
  const folder = temporaryFolder();
  const write = (name: string, text: string) => writeFileSync(join(folder, name), text);
  write('one.csv', 'id\na\n');
  write('two.csv', 'id\na\nb\n');
  write('config.yaml', `version: 1\n${section}`);
  const config = new LiveConfig(join(folder, 'config.yaml'));
  const clock = { now: Date.now() };
  const directory = new CompanyDirectory(config.current.directory, () => clock.now, vi.fn());
  config.events.on('change', (changed) => directory.follow(changed.directory));
  onTestFinished(() => directory.close());
  const configure = (text: string) => {
    write('config.yaml', `version: 1\n${text}`);
    config.refresh();
  };
  return { directory, folder, clock, write, configure };
}

const reading = (file: string) => `directory: { max_age: 1h, entities: { User: ${file} } }`;

it('has no timer and nothing to wait for without a directory', () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const { directory, configure } = open('');
  expect([directory.current, directory.firstLoad]).toEqual([undefined, undefined]);
  expect(vi.getTimerCount()).toBe(0);
  configure(reading('one.csv'));
  expect(vi.getTimerCount()).toBe(1);
  configure('');
  expect([directory.status(), vi.getTimerCount()]).toEqual([undefined, 0]);
});

it('never gives the graph of settings that are no longer in force', async () => {
  const { directory, configure } = open(reading('one.csv'));
  await directory.firstLoad;
  configure(reading('absent.csv'));
  configure(reading('two.csv'));
  expect(directory.current).toEqual({ problem: 'It is still being read.' });
  await directory.firstLoad;
  expect(directory.status()?.entities).toEqual([{ name: 'User', count: 2 }]);
});

it('changes its stamp with the content, and keeps the old graph until the new one is ready', async () => {
  const { directory, write } = open(reading('one.csv'));
  await directory.firstLoad;
  const { stamp, current } = directory;
  write('one.csv', 'id\nb\n');
  const refreshed = directory.refresh();
  expect(directory.current).toBe(current);
  await refreshed;
  expect(directory.stamp).not.toBe(stamp);
});

it('reads a changed export once, and once more for an edit that left its times as they were', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const { directory, folder, write } = open(reading('one.csv'));
  const read = vi.mocked(readFileSync);
  const count = () => read.mock.calls.filter(([path]) => path === join(folder, 'one.csv')).length;
  const users = () => directory.status()?.entities[0]?.count;
  vi.advanceTimersByTime(10_000);
  expect(count()).toBe(2);

  write('one.csv', 'id\na\nb\n');
  vi.advanceTimersByTime(1000);
  await expect.poll(users).toBe(2);
  expect(count()).toBe(3);

  read.mockReturnValueOnce(Buffer.from('id\na\nb\nc\n'));
  vi.advanceTimersByTime(10_000);
  await expect.poll(users).toBe(3);
  expect(count()).toBe(4);
});

it('is unusable while an export is too old or dated in the future', async () => {
  const { directory, folder, clock } = open(reading('one.csv'));
  await directory.firstLoad;
  const { current, stamp } = directory;

  clock.now += 2 * HOUR_MS;
  expect(directory.status()?.problem).toContain('is older than "max_age" allows');
  expect(directory.stamp).not.toBe(stamp);

  utimesSync(join(folder, 'one.csv'), new Date(clock.now), new Date(clock.now));
  await directory.refresh();
  expect(directory.current).toBe(current);

  clock.now -= 2 * HOUR_MS;
  expect(directory.status()?.problem).toContain('is in the future');
});
