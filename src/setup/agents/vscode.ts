import { join } from 'node:path';
import { z } from 'zod';
import { appSettingsFolder, listFolder } from '../environment.js';
import {
  COMMON_LAUNCH_KEYS,
  projectServerLists,
  type AgentAdapter,
  type AgentServerListLocation,
} from './agent.js';

const ownKeys = z.object({ oauth: z.object({ clientId: z.string().optional() }).optional() });

export const vscodeAdapter: AgentAdapter = {
  name: 'vscode',
  title: 'VS Code',
  launchKeys: [...COMMON_LAUNCH_KEYS, 'oauth'],
  restart: 'In VS Code, run "Developer: Reload Window", and trust the changed servers if it asks.',

  locations(environment) {
    const user = join(appSettingsFolder(environment), 'Code', 'User');
    const listIn = (folder: string): AgentServerListLocation => ({
      file: join(folder, 'mcp.json'),
      path: ['servers'],
    });
    return [
      listIn(user),
      ...projectServerLists(environment.project, join('.vscode', 'mcp.json'), 'servers'),
      ...listFolder(join(user, 'profiles')).map(listIn),
    ];
  },

  read(entry, variables) {
    entry.rejectKeys('envFile', 'sandboxEnabled', 'dev');
    const { oauth } = entry.parse(ownKeys);
    const expand = (text: string): string => variables.expandEditorStyle(text);
    return entry.launchSettings(expand, { client_id: oauth?.clientId });
  },
};
