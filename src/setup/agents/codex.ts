import { join, resolve } from 'node:path';
import { z } from 'zod';
import { objectAt } from '../../platform/json/values.js';
import { managedAgentFilePath } from '../environment.js';
import { readSettingsOrEmpty } from '../settings-file.js';
import {
  projectServerLists,
  agentOAuthScopesSchema,
  stringMapSchema,
  type AgentAdapter,
} from './agent.js';

const ownKeys = z.object({
  env: stringMapSchema,
  env_vars: z.array(z.string()).default([]),
  http_headers: stringMapSchema,
  env_http_headers: z.record(z.string(), z.string()).default({}),
  bearer_token_env_var: z.string().optional(),
  auth: z.literal('oauth').optional(),
  oauth: z
    .object({ client_id: z.string(), client_secret: z.string(), callback_url: z.string() })
    .partial()
    .default({}),
  oauth_resource: z.string().optional(),
  scopes: agentOAuthScopesSchema,
});

export const codexAdapter: AgentAdapter = {
  name: 'codex',
  title: 'Codex',
  launchKeys: ['command', 'args', 'url', ...Object.keys(ownKeys.shape)],
  restart: 'Restart Codex.',

  locations({ userHome, env }) {
    const file = join(env.CODEX_HOME || join(userHome, '.codex'), 'config.toml');
    const projects = objectAt(readSettingsOrEmpty(file), 'projects');
    // Codex reads a project's file only once the user trusts the project.
    const trusted = Object.keys(projects)
      .filter((folder) => objectAt(projects, folder).trust_level === 'trusted')
      .map((folder) => resolve(folder));
    const inProject = join('.codex', 'config.toml');
    const lists = trusted.flatMap((project) =>
      projectServerLists(project, inProject, 'mcp_servers'),
    );
    return [{ file, path: ['mcp_servers'] }, ...lists];
  },

  read(entry, variables) {
    entry.rejectKeys('http_headers_helper', 'bearer_token', 'experimental_environment');
    const own = entry.parse(ownKeys);
    // Codex leaves out what is not set, but this terminal may merely lack what Codex has.
    const named = (pairs: string[][]): Record<string, string> =>
      Object.fromEntries(pairs.map(([key = '', name = key]) => [key, variables.get(name)]));
    const token = own.bearer_token_env_var && variables.get(own.bearer_token_env_var);
    const env = { ...named(own.env_vars.map((name) => [name])), ...own.env };
    const headers = {
      ...own.http_headers,
      ...named(Object.entries(own.env_http_headers)),
      ...(token && { Authorization: `Bearer ${token}` }),
    };
    const { client_id, client_secret, callback_url = '' } = own.oauth;
    return entry.with({ env, headers }).launchSettings((text) => text, {
      client_id,
      client_secret,
      // With no port, Codex takes any, and so does the firewall.
      redirect_uri: /:\d+\//.test(callback_url) ? callback_url : undefined,
      scopes: own.scopes,
      resource: own.oauth_resource,
    });
  },

  managedAllowlistFile(environment) {
    const win32 = join(environment.env.ProgramData ?? 'C:\\ProgramData', 'OpenAI', 'Codex');
    const folders = { darwin: '/etc/codex', linux: '/etc/codex', win32 };
    const file = managedAgentFilePath(environment, folders, 'requirements.toml');
    return 'mcp_servers' in readSettingsOrEmpty(file) ? file : undefined;
  },
};
