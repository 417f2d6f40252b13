/** Runs a table of calls with the decisions that they should get, for a team's CI. */
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { ConfigError } from '../../config/error.js';
import { loadConfig, readConfigText } from '../../config/load.js';
import { applyManagedConfig } from '../../config/managed/apply.js';
import { toManagedFileLocation, requireManagedConfig } from '../../config/managed/load.js';
import { readYamlValues, YamlSource } from '../../config/source.js';
import { explainDatabaseError } from '../../platform/database/errors.js';
import { evaluatePolicy, type PolicyDecision } from '../../policy/decide.js';
import { explainDecision } from '../../policy/explain.js';
import { DECISIONS, type Decision } from '../../policy/schema.js';
import { oneOf, optionalSection, strictMapping } from '../../policy/syntax/shapes.js';
import { loadDirectory } from '../directory/snapshot.js';
import { exampleCallShape, resolveExampleCall } from './example-call.js';

const testCase = strictMapping({
  name: z.string().optional(),
  ...exampleCallShape,
  expect: oneOf(DECISIONS),
  rule: z.string().optional(),
  simulated: oneOf(DECISIONS).optional(),
});

const tableSchema = strictMapping({
  config: z.string().optional(),
  managed: z.string().optional(),
  defaults: optionalSection(exampleCallShape),
  cases: z.array(testCase).min(1, 'A table with no cases would pass whatever the rules say.'),
});

export interface PolicyTestResult {
  readonly name: string;
  readonly line: number;
  readonly passed: boolean;
  readonly expected: Readonly<{ decision: Decision; rule?: string; simulated?: Decision }>;
  readonly actual: PolicyDecision;
  /** For a case that failed, why the rules deny the call or ask about it. */
  readonly explanation: string;
}

interface Options {
  /** Overrides the table's own `config`. */
  readonly config?: string;
  /** The config for a table that names none. */
  readonly fallbackConfig: string;
  readonly now: number;
}

export async function runPolicyTests(file: string, options: Options): Promise<PolicyTestResult[]> {
  const source = new YamlSource(file, readConfigText(file).text);
  const table = source.parse(tableSchema, readYamlValues(source));
  const folder = dirname(resolve(file));
  const own = loadConfig(
    options.config ?? (table.config ? resolve(folder, table.config) : options.fallbackConfig),
  );
  // This machine's managed files are ignored, so that a table gives the same result everywhere.
  const locations =
    table.managed === undefined ? [] : [toManagedFileLocation(resolve(folder, table.managed))];
  const config = applyManagedConfig(own.config, requireManagedConfig(locations));

  const directory = await loadDirectory(config, options.now);
  // Otherwise every case that expects a denial would pass, for the wrong reason.
  if (directory && 'problem' in directory) {
    throw new Error(`The directory cannot be used. ${directory.problem}`);
  }

  return table.cases.map(({ name, expect: decision, rule, simulated, ...call }, index) => {
    const position = source.positionOf(['cases', index]);
    try {
      const example = { ...table.defaults, ...call };
      const { policy, facts } = resolveExampleCall(example, config, folder, options.now);
      const actual = evaluatePolicy(policy, { ...facts, directory });
      const passed =
        actual.decision === decision &&
        (rule === undefined || actual.rules.includes(rule)) &&
        (simulated === undefined || (actual.simulated ?? actual).decision === simulated);
      const expected = { decision, rule, simulated };
      const title = name ?? facts.tool ?? facts.method;
      const explanation = passed
        ? ''
        : explainDecision(policy, { ...facts, directory }, actual.decision);
      return { name: title, line: position.line, passed, expected, actual, explanation };
    } catch (error) {
      throw new ConfigError(file, [{ position, message: explainDatabaseError(error).message }]);
    }
  });
}
