import { describe, expect, test } from 'vitest';
import { messageOf } from '../../src/platform/errors.js';
import { createFirewall } from '../support/firewall.js';

const PRELOAD = new URL('../fixtures/unwritable-home.js', import.meta.url).href;
const ADVICE = {
  EROFS: 'the file system is read-only (EROFS). Mount it read-write',
  EACCES: 'permission is denied (EACCES). Check the owner and the permissions',
  EPERM: 'the system does not permit it (EPERM). Check the owner and the permissions',
  ENOSPC: 'the disk is full (ENOSPC). Free some space',
};
const COMMANDS = ['serve', 'stdio demo', 'block', 'agents add ci', 'servers remove demo'];

describe('a home that cannot be written', () => {
  test.for(Object.entries(ADVICE))('gets the cause and a fix for %s', async ([code, advice]) => {
    const env = { NODE_OPTIONS: `--import=${PRELOAD}`, FAIL_WRITES_WITH: code };
    const firewall = createFirewall({ servers: { demo: { command: 'demo' } } }, { env });

    for (const command of COMMANDS) {
      const outcome = await firewall.cli(command.split(' '));

      expect(outcome.code, command).toBe(1);
      expect(outcome.stderr, command).toContain(advice);
      expect(outcome.stderr, command).toContain(firewall.home.directory);
    }
  });

  test.for([
    { code: 'EACCES', syscall: 'spawn demo', path: 'demo' },
    { code: 'EACCES', syscall: 'listen' },
    { code: 'EPERM', syscall: 'kill' },
    { code: 'ENOSPC', syscall: 'watch', path: '/config.yaml' },
  ])('is not blamed for $code from $syscall', (fields) => {
    expect(messageOf(Object.assign(new Error('as it came'), fields))).toBe('as it came');
  });
});
