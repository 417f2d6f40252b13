import { ConfigError, formatConfigProblem, type ConfigFileProblem } from '../../config/error.js';
import { loadConfig, readConfigText } from '../../config/load.js';
import { loadManagedConfig } from '../../config/managed/load.js';
import { managedFileLocations } from '../../config/managed/locations.js';
import { checkRules } from '../../enforcement/policy-testing/check-rules.js';
import { messageOf } from '../../platform/errors.js';
import { hasConfig, type HomePaths } from '../../platform/home/home.js';
import { ruleCheckSources } from '../policy/rule-check.js';
import type { DoctorFinding } from './finding.js';

const check = 'config';

export function checkConfig(home: HomePaths): DoctorFinding[] {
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
export async function checkConfigRules(
  home: HomePaths,
  hasDaemon: boolean,
): Promise<DoctorFinding[]> {
  const file = home.configFile;
  const { warnings, notes } = await checkRules(
    file,
    readConfigText(file).text,
    loadManagedConfig(managedFileLocations(process.env)),
    ruleCheckSources(home, { offline: !hasDaemon }),
  );
  return [
    ...warnings.map((problem) => toFinding('warning', file, problem)),
    ...notes.map((message): DoctorFinding => ({ check, status: 'skipped', message })),
  ];
}

function toFinding(
  status: 'warning' | 'failure',
  file: string,
  problem: ConfigFileProblem,
): DoctorFinding {
  const unplaced =
    status === 'failure' ? 'Make the file readable' : 'Fix the snippet or its export';
  const step = problem.position ? `Edit line ${problem.position.line}` : unplaced;
  const fix = `${step}, then check it with: mcp-firewall policy check`;
  return { check, status, message: formatConfigProblem(file, problem), fix };
}
