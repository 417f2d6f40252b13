import { join } from 'node:path';
import { z } from 'zod';
import {
  COMMON_LAUNCH_KEYS,
  projectServerLists,
  agentOAuthScopesSchema,
  type AgentAdapter,
} from './agent.js';

const FILE = join('.cursor', 'mcp.json');

const ownKeys = z.object({
  auth: z
    .object({ CLIENT_ID: z.string(), CLIENT_SECRET: z.string(), scopes: agentOAuthScopesSchema })
    .partial()
    .optional(),
});

export const cursorAdapter: AgentAdapter = {
  name: 'cursor',
  title: 'Cursor',
  launchKeys: [...COMMON_LAUNCH_KEYS, 'auth'],
  restart: 'Restart Cursor.',

  locations: ({ userHome, project }) => [
    { file: join(userHome, FILE), path: ['mcpServers'] },
    ...projectServerLists(project, FILE, 'mcpServers'),
  ],

  read(entry, variables) {
    entry.rejectKeys('envFile');
    const { auth } = entry.parse(ownKeys);
    const expand = (text: string): string => variables.expandEditorStyle(text);
    return entry.launchSettings(expand, {
      client_id: auth?.CLIENT_ID && expand(auth.CLIENT_ID),
      client_secret: auth?.CLIENT_SECRET && expand(auth.CLIENT_SECRET),
      scopes: auth?.scopes,
    });
  },
};
