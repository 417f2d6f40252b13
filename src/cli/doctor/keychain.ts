import { ControlClient } from '../../control/client.js';
import { messageOf } from '../../platform/errors.js';
import type { HomePaths } from '../../platform/home/home.js';
import type { DoctorFinding } from './finding.js';

const check = 'keychain';
const RESTART = 'A daemon keeps the environment that it started in. End it with: mcp-firewall stop';

/** The daemon tries it, since its session and passphrase may not be this terminal's. */
export async function checkKeychain(home: HomePaths): Promise<DoctorFinding> {
  try {
    const { kind, problem, neededBy } = await new ControlClient(home).checkKeychain();
    if (problem === undefined) {
      return { check, status: 'ok', message: `The ${kind} keychain kept a trial entry.` };
    }
    // A keychain's error has the cause in its first sentence, and the fix in the rest.
    const [cause = '', ...advice] = problem.split(/(?<=\.) (?=[A-Z])/);
    const isNeeded = neededBy.length > 0;
    const need = isNeeded ? `It is needed by: ${neededBy.join(', ')}.` : 'No server needs it yet.';
    return {
      check,
      status: isNeeded ? 'failure' : 'warning',
      message: `${cause}\n${need}`,
      fix: [...advice, RESTART].join(' '),
    };
  } catch (error) {
    return { check, status: 'failure', message: messageOf(error), fix: RESTART };
  }
}
