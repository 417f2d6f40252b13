import { ConfigError, formatProblem, type Problem } from '../../config/error.js';
import { loadConfig } from '../../config/load.js';
import { managedIdentity, readManaged } from '../../config/managed/managed.js';
import { managedPlaces } from '../../config/managed/places.js';
import { hasConfig, type Home } from '../../home/home.js';
import { messageOf } from '../../proxy/wire/refusal.js';
import type { Finding } from './finding.js';

const check = 'config';

export function checkConfig(home: Home): Finding[] {
  const file = home.configFile;
  try {
    if (!hasConfig(home)) {
      const fix = 'Adopt the servers that your agents have with: mcp-firewall setup';
      return [{ check, status: 'warning', message: `There is no ${file} yet.`, fix }];
    }
    const identity = managedIdentity(readManaged(managedPlaces(process.env)));
    const { warnings } = loadConfig(file, { identity });
    return [
      { check, status: 'ok', message: `${file} is valid.` },
      ...warnings.map((problem) => toFinding('warning', file, problem)),
    ];
  } catch (error) {
    const problems =
      error instanceof ConfigError ? error.problems : [{ message: messageOf(error) }];
    return problems.map((problem) => toFinding('failure', file, problem));
  }
}

function toFinding(status: 'warning' | 'failure', file: string, problem: Problem): Finding {
  const step = problem.position ? `Edit line ${problem.position.line}` : 'Make the file readable';
  const fix = `${step}, then check it with: mcp-firewall policy check`;
  return { check, status, message: formatProblem(file, problem), fix };
}
