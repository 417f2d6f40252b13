/** A table of calls with the decisions that they should get, for a team's CI. */
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { ConfigError } from '../../config/error.js';
import { loadConfig, readConfigText } from '../../config/load.js';
import { applyManagedConfig } from '../../config/managed/apply.js';
import { requireManagedConfig } from '../../config/managed/load.js';
import { explicitManagedFile } from '../../config/managed/locations.js';
import { readYamlValues, toConfigProblems, YamlSource } from '../../config/source.js';
import { explainDatabaseError } from '../../platform/database/errors.js';
import { evaluatePolicy, type PolicyDecision } from '../../policy/decide.js';
import { DECISIONS, type Decision } from '../../policy/schema.js';
import { parseWithFindings } from '../../policy/syntax/findings.js';
import { nullAsEmpty, oneOf, strictMapping } from '../../policy/syntax/shapes.js';
import { loadDirectory } from '../directory/snapshot.js';
import { exampleCallKeys, resolveExampleCall } from './example-call.js';

const tableSchema = strictMapping({
  config: z.string().optional(),
  managed: z.string().optional(),
  defaults: nullAsEmpty(strictMapping(exampleCallKeys), {}),
  cases: z
    .array(
      strictMapping({
        name: z.string().optional(),
        ...exampleCallKeys,
        expect: oneOf(DECISIONS),
        rule: z.string().optional(),
        simulated: oneOf(DECISIONS).optional(),
      }),
    )
    .min(1, { error: 'A table with no cases would pass whatever the rules say.' }),
});

export interface PolicyTestResult {
  readonly name: string;
  readonly line: number;
  readonly passed: boolean;
  readonly expected: {
    readonly decision: Decision;
    readonly rule?: string;
    readonly simulated?: Decision;
  };
  readonly actual: PolicyDecision;
}

export interface PolicyTestOptions {
  /** Overrides the table's own `config`. */
  readonly config?: string;
  /** For a table that names none. */
  readonly fallbackConfig: string;
  readonly now: number;
}

export async function runPolicyTests(
  file: string,
  options: PolicyTestOptions,
): Promise<PolicyTestResult[]> {
  const source = new YamlSource(file, readConfigText(file).text);
  const parsed = parseWithFindings(tableSchema, readYamlValues(source));
  if (!parsed.ok) {
    throw new ConfigError(file, toConfigProblems(source, parsed.findings));
  }
  const table = parsed.value;
  const folder = dirname(resolve(file));
  const own = loadConfig(
    options.config ?? (table.config ? resolve(folder, table.config) : options.fallbackConfig),
  );
  // This machine's managed files are left out, so that a table passes or fails alike on any.
  const places =
    table.managed === undefined ? [] : [explicitManagedFile(resolve(folder, table.managed))];
  const config = applyManagedConfig(own.config, requireManagedConfig(places));

  const directory = await loadDirectory(config, options.now);
  // Every case that expects a refusal would pass, and for the wrong reason.
  if (directory && 'problem' in directory) {
    throw new Error(`The directory cannot be used. ${directory.problem}`);
  }

  return table.cases.map(({ name, expect: decision, rule, simulated, ...call }, index) => {
    const position = source.positionOf(['cases', index]);
    try {
      const { policy, facts } = resolveExampleCall(
        { ...table.defaults, ...call },
        config,
        folder,
        options.now,
      );
      const actual = evaluatePolicy(policy, { ...facts, directory });
      const passed =
        actual.decision === decision &&
        (rule === undefined || actual.rules.includes(rule)) &&
        (simulated === undefined || (actual.simulated ?? actual).decision === simulated);
      return {
        name: name ?? facts.tool ?? facts.method,
        line: position.line,
        passed,
        expected: { decision, rule, simulated },
        actual,
      };
    } catch (error) {
      throw new ConfigError(file, [{ position, message: explainDatabaseError(error).message }]);
    }
  });
}
