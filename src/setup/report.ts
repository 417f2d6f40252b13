/** Describes a setup plan for display, with every secret masked. */
import { hash } from 'node:crypto';
import { diffArrays } from 'diff';
import { stringify } from 'yaml';
import { SETUP_CONFIG_TEMPLATE } from '../config/first-config.js';
import { hasConfig } from '../platform/home/home.js';
import { objectAt, type JsonObject } from '../platform/json/values.js';
import { claudeDenyRules } from './agents/claude-code.js';
import { AGENT_ADAPTERS } from './agents/table.js';
import { maskSecretSettings } from './find-secrets.js';
import type { SetupPlan } from './plan.js';
import { settingsFormatOf, type SettingsChange } from './settings-file.js';
import type { SetupUndoPlan } from './undo.js';

export interface SetupReport extends Pick<
  SetupPlan,
  'adopted' | 'repaired' | 'done' | 'leftAlone' | 'problems' | 'offersClaudeRules'
> {
  readonly hasChanges: boolean;
  readonly addsClaudeRules: boolean;
  readonly claudeRules: string[];
  /** Where a permanent copy of the firewall goes, if it runs from a cache. */
  readonly copy?: string;
  readonly diff: string;
  /** What the user must do once it is applied. */
  readonly nextSteps: string[];
  /** Changes when the diff does. */
  readonly digest: string;
}

export function toSetupReport(plan: SetupPlan): SetupReport {
  const { home, changes, adopted, repaired, done, leftAlone, problems, running, stable } = plan;
  const diff = [...configDiff(plan), ...diffOf(changes)].join('\n');
  const logins = new Set(
    adopted.filter(({ mayNeedLogin, bar }) => mayNeedLogin && !bar).map(({ server }) => server),
  );
  return {
    hasChanges: changes.length > 0,
    adopted,
    repaired,
    done,
    leftAlone,
    problems,
    offersClaudeRules: plan.offersClaudeRules,
    addsClaudeRules: changes.some(({ kind }) => kind === 'rules'),
    claudeRules: claudeDenyRules(home),
    copy: stable.packageFolder === running.packageFolder ? undefined : stable.packageFolder,
    diff,
    nextSteps: [
      ...[...logins].map((name) => `If "${name}" needs a sign-in: mcp-firewall login ${name}`),
      ...agentRestartSteps(changes),
    ],
    digest: hash('sha256', diff),
  };
}

export function formatUndoDiff({ restored }: SetupUndoPlan): string {
  const reversed = restored.map((each) => ({ ...each, before: each.after, after: each.before }));
  return diffOf(reversed.toReversed()).join('\n');
}

export function agentRestartSteps(changes: readonly { agent: string }[]): string[] {
  const changed = AGENT_ADAPTERS.filter(({ name }) => changes.some(({ agent }) => agent === name));
  return changed.map(({ restart }) => restart);
}

function configDiff({ home, servers, changes }: SetupPlan): string[] {
  const entries = Object.fromEntries(servers.map(({ name, fields }) => [name, fields]));
  const text = [
    changes.length > 0 && !hasConfig(home) ? SETUP_CONFIG_TEMPLATE : '',
    servers.length > 0 ? stringify({ servers: entries }, { lineWidth: 0 }) : '',
  ].join('');
  const lines = text.trimEnd().split('\n');
  return text === '' ? [] : [...header(home.configFile), ...lines.map((line) => `+${line}`)];
}

/** Made from the keys that change, and not from the file, whose other lines may hold secrets. */
function diffOf(changes: readonly SettingsChange[]): string[] {
  return changes.flatMap(({ file, path, before, after }, index) => {
    const format = settingsFormatOf(file);
    const linesOf = (fields: JsonObject): string[] =>
      Object.entries(objectAt(maskSecretSettings(fields))).map((pair) => format.show(...pair));
    const parts = diffArrays(linesOf(before), linesOf(after));
    const lines = parts.flatMap(({ value, added, removed }) => {
      const sign = added ? '+' : ' ';
      return value.map((line) => `${removed ? '-' : sign} ${line}`);
    });
    const isNextFile = changes[index - 1]?.file !== file;
    return [...(isNextFile ? header(file) : []), `@@ ${path.join(' > ')} @@`, ...lines];
  });
}

function header(file: string): string[] {
  return [`--- ${file}`, `+++ ${file}`];
}
