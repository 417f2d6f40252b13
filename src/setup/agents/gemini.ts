import { join } from 'node:path';
import { z } from 'zod';
import { valueAt } from '../../platform/json/values.js';
import { managedAgentFilePath } from '../environment.js';
import { readSettingsOrEmpty } from '../settings-file.js';
import type { AgentVariableExpander } from '../variables.js';
import {
  COMMON_LAUNCH_KEYS,
  projectServerLists,
  agentOAuthScopesSchema,
  type AgentAdapter,
} from './agent.js';

const FILE = join('.gemini', 'settings.json');
const MANAGED = {
  darwin: '/Library/Application Support/GeminiCli',
  win32: 'C:\\ProgramData\\gemini-cli',
  linux: '/etc/gemini-cli',
};
const REFERENCE = /\$\{(\w+)(?::-([^}]*))?\}|\$(\w+)|%(\w+)%/g;

const text = z.string().optional();
const ownKeys = z.object({
  oauth: z
    .object({
      clientId: text,
      clientSecret: text,
      authorizationUrl: text,
      tokenUrl: text,
      redirectUri: text,
      scopes: agentOAuthScopesSchema,
    })
    .default({}),
});

export const geminiAdapter: AgentAdapter = {
  name: 'gemini',
  title: 'Gemini CLI',
  launchKeys: [...COMMON_LAUNCH_KEYS, 'httpUrl', 'oauth', 'authProviderType'],
  restart: 'Restart Gemini CLI.',

  locations: ({ userHome, env, project }) => [
    { file: join(env.GEMINI_CLI_HOME || userHome, FILE), path: ['mcpServers'] },
    ...projectServerLists(project, FILE, 'mcpServers'),
  ],

  read(entry, variables) {
    if (entry.fields.authProviderType !== 'dynamic_discovery') {
      entry.rejectKeys('authProviderType');
    }
    const { oauth } = entry.parse(ownKeys);
    const expand = (value: string): string => expandIn(value, variables);
    return entry.with({ url: entry.fields.httpUrl ?? entry.fields.url }).launchSettings(expand, {
      client_id: oauth.clientId && expand(oauth.clientId),
      client_secret: oauth.clientSecret && expand(oauth.clientSecret),
      auth_url: oauth.authorizationUrl,
      token_url: oauth.tokenUrl,
      redirect_uri: oauth.redirectUri,
      scopes: oauth.scopes,
    });
  },

  managedAllowlistFile(environment) {
    const file = managedAgentFilePath(environment, MANAGED, 'settings.json');
    return valueAt(readSettingsOrEmpty(file), ['admin', 'mcp', 'config']) ? file : undefined;
  },
};

function expandIn(value: string, variables: AgentVariableExpander): string {
  const fill = (token: string, ...groups: (string | undefined)[]): string => {
    const [braced, fallback, bare, windows] = groups;
    if (braced) {
      return variables.get(braced, fallback);
    }
    if (windows) {
      return (variables.platform === 'win32' ? variables.find(windows) : undefined) ?? token;
    }
    // Within other text, a "$" that names nothing is more likely part of a password.
    const isMeant = /^[A-Z_]+$/.test(bare ?? '') && value.split(/[\s/=]/).includes(token);
    return isMeant ? variables.get(bare ?? '') : (variables.find(bare ?? '') ?? token);
  };
  return value.replace(REFERENCE, fill);
}
