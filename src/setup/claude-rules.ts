/** Permission rules that keep Claude Code's own tools away from the firewall. */
import type { Home } from '../home/home.js';
import { AgentFile } from './agent-file.js';
import { claudeCode, claudeSettingsFile } from './agents/claude-code.js';
import { fieldsAt } from './formats/format.js';
import type { Change } from './plan.js';
import type { Surroundings } from './surroundings.js';

export function claudeRules({ directory }: Home): string[] {
  // An absolute path starts with two slashes there, and C:\ is written /c/.
  const folder = directory
    .replace(/^([A-Za-z]):\\(.*)/, (_, drive: string, rest: string) =>
      ['', drive.toLowerCase(), ...rest.split('\\')].join('/'),
    )
    .replace(/[*?[\]]/g, '\\$&');
  return [
    `Read(/${folder}/**)`,
    `Edit(/${folder}/**)`,
    'Bash(*mcp-firewall*)',
    ...(directory.includes('mcp-firewall') ? [] : [`Bash(*${directory}*)`]),
  ];
}

/** Nothing if the rules are there already. Throws a `ConfigError`. */
export function addClaudeRules(home: Home, surroundings: Surroundings): Change | undefined {
  const file = claudeSettingsFile(surroundings);
  const { permissions } = AgentFile.read(file).values;
  const { deny } = fieldsAt(permissions);
  const present: unknown[] = Array.isArray(deny) ? deny : [];
  const missing = claudeRules(home).filter((rule) => !present.includes(rule));
  if (missing.length === 0) {
    return undefined;
  }
  const change = { kind: 'rules', agent: claudeCode.name, file } as const;
  const after = { deny: [...present, ...missing] };
  return permissions === undefined
    ? { ...change, path: [], before: {}, after: { permissions: after } }
    : { ...change, path: ['permissions'], before: deny === undefined ? {} : { deny }, after };
}
