import { join } from 'node:path';
import { z } from 'zod';
import { appSettingsFolder, listFolder } from '../environment.js';
import {
  COMMON_LAUNCH_KEYS,
  readLaunchSettings,
  parseAgentEntry,
  rejectUnsupportedKeys,
  userAndProjectLocations,
  type AgentAdapter,
} from './agent.js';

const ownKeys = z.object({ oauth: z.object({ clientId: z.string().optional() }).optional() });

export const vscodeAdapter: AgentAdapter = {
  name: 'vscode',
  title: 'VS Code',
  launchKeys: [...COMMON_LAUNCH_KEYS, 'oauth'],
  restart: 'In VS Code, run "Developer: Reload Window", and trust the changed servers if it asks.',

  locations(environment) {
    const user = join(appSettingsFolder(environment), 'Code', 'User');
    const inProject = join('.vscode', 'mcp.json');
    return [
      ...userAndProjectLocations(join(user, 'mcp.json'), environment.project, inProject, 'servers'),
      ...listFolder(join(user, 'profiles')).map((profile) => ({
        file: join(profile, 'mcp.json'),
        path: ['servers'],
      })),
    ];
  },

  read(entry, variables) {
    rejectUnsupportedKeys(entry, 'envFile', 'sandboxEnabled', 'dev');
    const { oauth } = parseAgentEntry(ownKeys, entry);
    const expand = (text: string): string => variables.expandEditorStyle(text);
    return readLaunchSettings(entry, expand, { client_id: oauth?.clientId });
  },
};
