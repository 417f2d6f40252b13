import { join } from 'node:path';
import { z } from 'zod';
import {
  COMMON_LAUNCH_KEYS,
  readLaunchSettings,
  parseAgentEntry,
  rejectUnsupportedKeys,
  oauthScopesSchema,
  userAndProjectLocations,
  type AgentAdapter,
} from './agent.js';

const FILE = join('.cursor', 'mcp.json');

const ownKeys = z.object({
  auth: z
    .object({
      CLIENT_ID: z.string().optional(),
      CLIENT_SECRET: z.string().optional(),
      scopes: oauthScopesSchema,
    })
    .optional(),
});

export const cursorAdapter: AgentAdapter = {
  name: 'cursor',
  title: 'Cursor',
  launchKeys: [...COMMON_LAUNCH_KEYS, 'auth'],
  restart: 'Restart Cursor.',

  locations: ({ userHome, project }) =>
    userAndProjectLocations(join(userHome, FILE), project, FILE, 'mcpServers'),

  read(entry, variables) {
    rejectUnsupportedKeys(entry, 'envFile');
    const { auth } = parseAgentEntry(ownKeys, entry);
    const expand = (text: string): string => variables.expandEditorStyle(text);
    return readLaunchSettings(entry, expand, {
      client_id: auth?.CLIENT_ID && expand(auth.CLIENT_ID),
      client_secret: auth?.CLIENT_SECRET && expand(auth.CLIENT_SECRET),
      scopes: auth?.scopes,
    });
  },
};
