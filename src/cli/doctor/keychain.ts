import { ControlClient } from '../../control/client.js';
import type { Home } from '../../home/home.js';
import { messageOf } from '../../proxy/wire/refusal.js';
import type { Finding } from './finding.js';

const check = 'keychain';
const RESTART = 'A daemon keeps the environment that it started in. End it with: mcp-firewall stop';

/** The daemon tries it, since its session and passphrase may not be this terminal's. */
export async function checkKeychain(home: Home): Promise<Finding> {
  try {
    const { kind, problem, neededBy } = await new ControlClient(home).checkKeychain();
    if (problem === undefined) {
      return { check, status: 'ok', message: `The ${kind} keychain kept a trial entry.` };
    }
    const fix = `${problem} ${RESTART}`;
    return neededBy.length === 0
      ? { check, status: 'warning', message: 'It cannot be used. No server needs it yet.', fix }
      : {
          check,
          status: 'failure',
          message: `It cannot be used, and is needed by: ${neededBy.join(', ')}.`,
          fix,
        };
  } catch (error) {
    return { check, status: 'failure', message: messageOf(error), fix: RESTART };
  }
}
