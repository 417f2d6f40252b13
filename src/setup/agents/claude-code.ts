import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { z } from 'zod';
import { managedAgentFilePath, type SetupEnvironment } from '../environment.js';
import { objectAtKeyPath, type SettingsObject } from '../formats/format.js';
import { readSettingsOrEmpty } from '../settings-file.js';
import {
  COMMON_LAUNCH_KEYS,
  readCommonLaunchSettings,
  parseAgentEntry,
  rejectUnsupportedKeys,
  oauthScopesSchema,
  type AgentAdapter,
  type ServerListLocation,
} from './agent.js';

const MANAGED = {
  darwin: '/Library/Application Support/ClaudeCode',
  win32: 'C:\\Program Files\\ClaudeCode',
  linux: '/etc/claude-code',
};

const names = z.array(z.string()).catch([]);
const ownKeys = z.object({
  oauth: z
    .object({
      clientId: z.string().optional(),
      callbackPort: z.int().optional(),
      scopes: oauthScopesSchema,
    })
    .optional(),
});

export const claudeCodeAdapter: AgentAdapter = {
  name: 'claude-code',
  title: 'Claude Code',
  launchKeys: [...COMMON_LAUNCH_KEYS, 'oauth'],
  restart: 'Restart Claude Code.',
  sharedFileFix:
    'Add it under the same name with "claude mcp add --scope local", which wins over the file, and run setup again.',

  locations(surroundings) {
    const { userHome, environment, project } = surroundings;
    const file = join(environment.CLAUDE_CONFIG_DIR || userHome, '.claude.json');
    const projects = objectAtKeyPath(readSettingsOrEmpty(file), ['projects']);
    const known = Object.keys(projects).filter((folder) => existsSync(folder));
    return [
      { file, path: ['mcpServers'] },
      ...known.flatMap((folder) => {
        const local = objectAtKeyPath(projects, [folder]);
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
    rejectUnsupportedKeys(
      { ...entry, ...objectAtKeyPath(entry.oauth) },
      'headersHelper',
      'authServerMetadataUrl',
    );
    const { oauth } = parseAgentEntry(ownKeys, entry);
    const port = oauth?.callbackPort;
    // Claude Code reads no "cwd".
    return readCommonLaunchSettings(
      { ...entry, cwd: undefined },
      (text) => variables.expandShellStyle(text),
      {
        client_id: oauth?.clientId,
        scopes: oauth?.scopes,
        redirect_uri: port ? `http://localhost:${port}/callback` : undefined,
      },
    );
  },

  managedAllowlistFile(surroundings) {
    const servers = managedAgentFilePath(surroundings, MANAGED, 'managed-mcp.json');
    const settings = [
      managedAgentFilePath(surroundings, MANAGED, 'managed-settings.json'),
      claudeSettingsFile(surroundings),
    ];
    return existsSync(servers) ? servers : settings.find(listsCommandsOrUrls);
  },
};

export function claudeSettingsFile({ userHome, environment }: SetupEnvironment): string {
  return join(environment.CLAUDE_CONFIG_DIR || join(userHome, '.claude'), 'settings.json');
}

/** A server of the local scope hides the project's server of that name. */
function projectFile(project: string, local: SettingsObject): ServerListLocation {
  const settings = readSettingsOrEmpty(join(project, '.claude', 'settings.local.json'));
  const unused = [
    ...Object.keys(objectAtKeyPath(local.mcpServers)),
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
    .some(
      (item) => 'serverCommand' in objectAtKeyPath(item) || 'serverUrl' in objectAtKeyPath(item),
    );
}
