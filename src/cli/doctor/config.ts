import { ConfigError, formatProblem, type Problem } from '../../config/error.js';
import { loadConfig, readConfigText } from '../../config/load.js';
import { readManaged } from '../../config/managed/managed.js';
import { managedPlaces } from '../../config/managed/places.js';
import { messageOf } from '../../enforcement/refusal.js';
import { hasConfig, type Home } from '../../home/home.js';
import { checkRules } from '../../rehearsal/check-rules.js';
import { checkSources } from '../policy/catalogs.js';
import type { Finding } from './finding.js';

const check = 'config';

export function checkConfig(home: Home): Finding[] {
  const file = home.configFile;
  try {
    if (!hasConfig(home)) {
      const fix = 'Adopt the servers that your agents have with: mcp-firewall setup';
      return [{ check, status: 'warning', message: `There is no ${file} yet.`, fix }];
    }
    loadConfig(file);
    return [{ check, status: 'ok', message: `${file} is valid.` }];
  } catch (error) {
    const problems =
      error instanceof ConfigError ? error.problems : [{ message: messageOf(error) }];
    return problems.map((problem) => toFinding('failure', file, problem));
  }
}

/** The warnings of `policy check`, for a config that `checkConfig` has found valid. */
export async function checkConfigRules(home: Home, hasDaemon: boolean): Promise<Finding[]> {
  const file = home.configFile;
  const { warnings, notes } = await checkRules(
    file,
    readConfigText(file).text,
    readManaged(managedPlaces(process.env)),
    checkSources(home, { offline: !hasDaemon }),
  );
  return [
    ...warnings.map((problem) => toFinding('warning', file, problem)),
    ...notes.map((message): Finding => ({ check, status: 'skipped', message })),
  ];
}

function toFinding(status: 'warning' | 'failure', file: string, problem: Problem): Finding {
  const unplaced =
    status === 'failure' ? 'Make the file readable' : 'Fix the snippet or its export';
  const step = problem.position ? `Edit line ${problem.position.line}` : unplaced;
  const fix = `${step}, then check it with: mcp-firewall policy check`;
  return { check, status, message: formatProblem(file, problem), fix };
}
