import { join } from 'node:path';
import { z } from 'zod';
import {
  COMMON_KEYS,
  readCommon,
  readWith,
  refuseKeys,
  scopes,
  userAndProject,
  type Agent,
} from './agent.js';

const FILE = join('.cursor', 'mcp.json');

const ownKeys = z.object({
  auth: z
    .object({ CLIENT_ID: z.string().optional(), CLIENT_SECRET: z.string().optional(), scopes })
    .optional(),
});

export const cursor: Agent = {
  name: 'cursor',
  title: 'Cursor',
  launchKeys: [...COMMON_KEYS, 'auth'],
  restart: 'Restart Cursor.',

  places: ({ userHome, project }) =>
    userAndProject(join(userHome, FILE), project, FILE, 'mcpServers'),

  read(entry, variables) {
    refuseKeys(entry, 'envFile');
    const { auth } = readWith(ownKeys, entry);
    const expand = (text: string): string => variables.inEditorStyle(text);
    return readCommon(entry, expand, {
      client_id: auth?.CLIENT_ID && expand(auth.CLIENT_ID),
      client_secret: auth?.CLIENT_SECRET && expand(auth.CLIENT_SECRET),
      scopes: auth?.scopes,
    });
  },
};
