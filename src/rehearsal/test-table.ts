/** A table of calls with the decisions that they should get, for a team's CI. */
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { ConfigError } from '../config/error.js';
import { loadConfig, readConfigText } from '../config/load.js';
import { requireManaged } from '../config/managed/managed.js';
import { namedPlace } from '../config/managed/places.js';
import { tighten } from '../config/managed/tighten.js';
import { toProblems } from '../config/problems.js';
import { Source } from '../config/source.js';
import { readValues } from '../config/values.js';
import { readDirectory } from '../directory/snapshot.js';
import { decide, type Verdict } from '../policy/decide.js';
import { DECISIONS, type Decision } from '../policy/schema.js';
import { parseWith } from '../policy/syntax/findings.js';
import { mapping, oneOf, orEmpty } from '../policy/syntax/shapes.js';
import { explainError } from '../store/errors.js';
import { callKeys, situate } from './example-call.js';

const tableSchema = mapping({
  config: z.string().optional(),
  managed: z.string().optional(),
  defaults: orEmpty(mapping(callKeys), {}),
  cases: z
    .array(
      mapping({
        name: z.string().optional(),
        ...callKeys,
        expect: oneOf(DECISIONS),
        rule: z.string().optional(),
        simulated: oneOf(DECISIONS).optional(),
      }),
    )
    .min(1, { error: 'A table with no cases would pass whatever the rules say.' }),
});

export interface CaseResult {
  readonly name: string;
  readonly line: number;
  readonly passed: boolean;
  readonly expected: {
    readonly decision: Decision;
    readonly rule?: string;
    readonly simulated?: Decision;
  };
  readonly actual: Verdict;
}

export interface TableOptions {
  /** Overrides the table's own `config`. */
  readonly config?: string;
  /** For a table that names none. */
  readonly fallbackConfig: string;
  readonly now: number;
}

export async function runTable(file: string, options: TableOptions): Promise<CaseResult[]> {
  const source = new Source(file, readConfigText(file).text);
  const parsed = parseWith(tableSchema, readValues(source));
  if (!parsed.ok) {
    throw new ConfigError(file, toProblems(source, parsed.findings));
  }
  const table = parsed.value;
  const folder = dirname(resolve(file));
  const own = loadConfig(
    options.config ?? (table.config ? resolve(folder, table.config) : options.fallbackConfig),
  );
  // This machine's managed files are left out, so that a table passes or fails alike on any.
  const places = table.managed === undefined ? [] : [namedPlace(resolve(folder, table.managed))];
  const config = tighten(own.config, requireManaged(places));

  const directory = await readDirectory(config, options.now);
  // Every case that expects a refusal would pass, and for the wrong reason.
  if (directory && 'problem' in directory) {
    throw new Error(`The directory cannot be used. ${directory.problem}`);
  }

  return table.cases.map(({ name, expect: decision, rule, simulated, ...call }, index) => {
    const position = source.positionOf(['cases', index]);
    try {
      const { policy, facts } = situate(
        { ...table.defaults, ...call },
        config,
        folder,
        options.now,
      );
      const actual = decide(policy, { ...facts, directory });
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
      throw new ConfigError(file, [{ position, message: explainError(error).message }]);
    }
  });
}
