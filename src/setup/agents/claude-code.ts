import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { z } from 'zod';
import type { HomePaths } from '../../platform/home/home.js';
import { objectAt, type JsonObject } from '../../platform/json/values.js';
import { managedAgentFilePath, type SetupEnvironment } from '../environment.js';
import { AgentSettingsFile, readSettingsOrEmpty, type SettingsChange } from '../settings-file.js';
import {
  COMMON_LAUNCH_KEYS,
  agentOAuthScopesSchema,
  type AgentAdapter,
  type AgentServerListLocation,
} from './agent.js';

const MANAGED = {
  darwin: '/Library/Application Support/ClaudeCode',
  win32: 'C:\\Program Files\\ClaudeCode',
  linux: '/etc/claude-code',
};

const names = z.array(z.string()).catch([]);
const ownKeys = z.object({
  oauth: z
    .object({ clientId: z.string(), callbackPort: z.int(), scopes: agentOAuthScopesSchema })
    .partial()
    .optional(),
});

export const claudeCodeAdapter: AgentAdapter = {
  name: 'claude-code',
  title: 'Claude Code',
  launchKeys: [...COMMON_LAUNCH_KEYS, 'oauth'],
  restart: 'Restart Claude Code.',
  sharedFileFix:
    'Add it under the same name with "claude mcp add --scope local", which wins over the file, and run setup again.',

  locations(environment) {
    const { userHome, env, project } = environment;
    const file = join(env.CLAUDE_CONFIG_DIR || userHome, '.claude.json');
    const projects = objectAt(readSettingsOrEmpty(file), 'projects');
    const known = Object.keys(projects).filter((folder) => existsSync(folder));
    return [
      { file, path: ['mcpServers'] },
      ...known.flatMap((folder) => {
        const local = objectAt(projects, folder);
        // Anyone may have written a project's file, and the firewall would run its commands.
        const isWanted = local.hasTrustDialogAccepted === true || resolve(folder) === project;
        return [
          { file, path: ['projects', folder, 'mcpServers'], project: resolve(folder) },
          ...(isWanted ? [projectFile(resolve(folder), local)] : []),
        ];
      }),
      ...(project ? [projectFile(project, {})] : []),
    ];
  },

  read(entry, variables) {
    entry.with(objectAt(entry.fields.oauth)).rejectKeys('headersHelper', 'authServerMetadataUrl');
    const { oauth } = entry.parse(ownKeys);
    const port = oauth?.callbackPort;
    const expand = (text: string): string => variables.expandShellStyle(text);
    // Claude Code reads no "cwd".
    return entry.with({ cwd: undefined }).launchSettings(expand, {
      client_id: oauth?.clientId,
      scopes: oauth?.scopes,
      redirect_uri: port ? `http://localhost:${port}/callback` : undefined,
    });
  },

  managedAllowlistFile(environment) {
    const servers = managedAgentFilePath(environment, MANAGED, 'managed-mcp.json');
    const settings = [
      managedAgentFilePath(environment, MANAGED, 'managed-settings.json'),
      claudeSettingsFile(environment),
    ];
    return existsSync(servers) ? servers : settings.find(listsCommandsOrUrls);
  },
};

function claudeSettingsFile({ userHome, env }: SetupEnvironment): string {
  return join(env.CLAUDE_CONFIG_DIR || join(userHome, '.claude'), 'settings.json');
}

/** A server of the local scope hides the project's server of that name. */
function projectFile(project: string, local: JsonObject): AgentServerListLocation {
  const settings = readSettingsOrEmpty(join(project, '.claude', 'settings.local.json'));
  const unused = [
    ...Object.keys(objectAt(local.mcpServers)),
    ...[local, settings].flatMap((each) => names.parse(each.disabledMcpjsonServers)),
  ];
  const file = join(project, '.mcp.json');
  return { file, path: ['mcpServers'], project, isInProject: true, unused };
}

/** A list of names alone still matches after setup. */
function listsCommandsOrUrls(file: string): boolean {
  const { allowedMcpServers, deniedMcpServers } = readSettingsOrEmpty(file);
  return [allowedMcpServers, deniedMcpServers]
    .flat()
    .some((item) => 'serverCommand' in objectAt(item) || 'serverUrl' in objectAt(item));
}

/** Permission rules that keep Claude Code's own tools away from the firewall. */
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

/** Undefined if the rules are there already. Throws a `ConfigError`. */
export function planClaudeDenyRules(
  home: HomePaths,
  environment: SetupEnvironment,
): SettingsChange | undefined {
  const file = claudeSettingsFile(environment);
  const { permissions } = AgentSettingsFile.read(file).values;
  const { deny } = objectAt(permissions);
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
