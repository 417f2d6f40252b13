import { join } from 'node:path';
import { z } from 'zod';
import { childrenOf } from '../folders.js';
import { applicationSettings } from '../surroundings.js';
import {
  COMMON_KEYS,
  readCommon,
  readWith,
  refuseKeys,
  userAndProject,
  type Agent,
} from './agent.js';

const ownKeys = z.object({ oauth: z.object({ clientId: z.string().optional() }).optional() });

export const vscode: Agent = {
  name: 'vscode',
  title: 'VS Code',
  launchKeys: [...COMMON_KEYS, 'oauth'],
  restart: 'In VS Code, run "Developer: Reload Window", and trust the changed servers if it asks.',

  places(surroundings) {
    const user = join(applicationSettings(surroundings), 'Code', 'User');
    const inProject = join('.vscode', 'mcp.json');
    return [
      ...userAndProject(join(user, 'mcp.json'), surroundings.project, inProject, 'servers'),
      ...childrenOf(join(user, 'profiles')).map((profile) => ({
        file: join(profile, 'mcp.json'),
        path: ['servers'],
      })),
    ];
  },

  read(entry, variables) {
    refuseKeys(entry, 'envFile', 'sandboxEnabled', 'dev');
    const { oauth } = readWith(ownKeys, entry);
    const expand = (text: string): string => variables.inEditorStyle(text);
    return readCommon(entry, expand, { client_id: oauth?.clientId });
  },
};
