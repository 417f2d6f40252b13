import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { appSettingsFolder, listFolder } from '../environment.js';
import { COMMON_LAUNCH_KEYS, type AgentAdapter } from './agent.js';

export const claudeDesktopAdapter: AgentAdapter = {
  name: 'claude-desktop',
  title: 'Claude Desktop',
  launchKeys: COMMON_LAUNCH_KEYS,
  restart:
    'Quit Claude Desktop from its menu or tray, and start it again. If it was running, it may ' +
    'restore its old list of servers: check with "mcp-firewall doctor".',

  locations(environment) {
    const { env, platform, userHome } = environment;
    const local = env.LOCALAPPDATA || join(userHome, 'AppData', 'Local');
    // Installed as an MSIX package, it reads its own copy and ignores the usual file.
    const packages = platform === 'win32' ? listFolder(join(local, 'Packages'), /^Claude_/) : [];
    const file = [
      ...packages.map((folder) => join(folder, 'LocalCache', 'Roaming')),
      appSettingsFolder(environment),
    ]
      .map((folder) => join(folder, 'Claude', 'claude_desktop_config.json'))
      .find((candidate) => existsSync(candidate));
    return file ? [{ file, path: ['mcpServers'] }] : [];
  },

  read: (entry) => entry.with({ cwd: undefined }).launchSettings((text) => text),
};
