import { join } from 'node:path';
import { z } from 'zod';
import { appSettingsFolder } from '../environment.js';
import { listFolder } from '../folders.js';
import {
  COMMON_LAUNCH_KEYS,
  readCommonLaunchSettings,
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

  locations(surroundings) {
    const user = join(appSettingsFolder(surroundings), 'Code', 'User');
    const inProject = join('.vscode', 'mcp.json');
    return [
      ...userAndProjectLocations(
        join(user, 'mcp.json'),
        surroundings.project,
        inProject,
        'servers',
      ),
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
    return readCommonLaunchSettings(entry, expand, { client_id: oauth?.clientId });
  },
};
