/** Permission rules that keep Claude Code's own tools away from the firewall. */
import type { HomePaths } from '../platform/home/home.js';
import { claudeCodeAdapter, claudeSettingsFile } from './agents/claude-code.js';
import type { SetupEnvironment } from './environment.js';
import { objectAtKeyPath } from './formats/format.js';
import { AgentSettingsFile, type SettingsChange } from './settings-file.js';

export function claudeDenyRules({ directory }: HomePaths): string[] {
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
export function planClaudeDenyRules(
  home: HomePaths,
  surroundings: SetupEnvironment,
): SettingsChange | undefined {
  const file = claudeSettingsFile(surroundings);
  const { permissions } = AgentSettingsFile.read(file).values;
  const { deny } = objectAtKeyPath(permissions);
  const present: unknown[] = Array.isArray(deny) ? deny : [];
  const missing = claudeDenyRules(home).filter((rule) => !present.includes(rule));
  if (missing.length === 0) {
    return undefined;
  }
  const change = { kind: 'rules', agent: claudeCodeAdapter.name, file } as const;
  const after = { deny: [...present, ...missing] };
  return permissions === undefined
    ? { ...change, path: [], before: {}, after: { permissions: after } }
    : { ...change, path: ['permissions'], before: deny === undefined ? {} : { deny }, after };
}
