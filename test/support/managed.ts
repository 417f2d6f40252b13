/** A firewall on a machine that an administrator manages. */
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { systemManagedConfigPath } from '../../src/config/managed/load.js';
import { ControlClient } from '../../src/control/client.js';
import { createFirewall, type TestConfig } from './firewall.js';

const PRELOAD = new URL('../fixtures/system-file.js', import.meta.url).href;

export const SYSTEM_FILE = systemManagedConfigPath(process.platform);

/** Its daemon is not started. `file` stands in the place of the system's. */
export function createManaged(managed: TestConfig | undefined, own: TestConfig) {
  const firewall = createFirewall(own);
  const file = join(firewall.directory, 'managed.yaml');
  Object.assign(firewall.env, {
    NODE_OPTIONS: `--import ${PRELOAD}`,
    TEST_SYSTEM_PLACE: SYSTEM_FILE,
    TEST_SYSTEM_FILE: file,
  });
  if (managed !== undefined) {
    writeManaged(file, managed);
  }
  const deliver = async (next: TestConfig) => {
    writeManaged(file, next);
    await new ControlClient(firewall.home).reload();
  };
  return { firewall, file, deliver };
}

export async function startManaged(...args: Parameters<typeof createManaged>) {
  const machine = createManaged(...args);
  await machine.firewall.start();
  return machine;
}

export function writeManaged(file: string, managed: TestConfig): void {
  const text = typeof managed === 'string' ? managed : stringify({ version: 1, ...managed });
  writeFileSync(`${file}.draft`, text);
  renameSync(`${file}.draft`, file);
}
