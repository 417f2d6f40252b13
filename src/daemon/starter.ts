/** The config that a first start writes: one real server, and one rule to see at work. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import writeFileAtomic from 'write-file-atomic';
import { hasConfig, type HomePaths } from '../platform/home/home.js';
import { NEW_POLICY } from '../setup/new-config.js';

const FILESYSTEM_SERVER = '@modelcontextprotocol/server-filesystem';

/** Tells whether it wrote the starter. */
export function writeStarterIfMissing(home: HomePaths): boolean {
  if (hasConfig(home)) {
    return false;
  }
  const folder = join(home.directory, 'sample');
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  writeFileSync(join(folder, 'hello.txt'), 'Hello from behind MCP Firewall.\n', { mode: 0o600 });
  writeFileAtomic.sync(home.configFile, starterConfig(folder), { mode: 0o600 });
  return true;
}

function starterConfig(folder: string): string {
  const [command, ...args] = filesystemServer();
  return `# MCP Firewall reloads this file when you save it. After an edit with an error, the last good
# version stays in force. Check an edit with: mcp-firewall policy check
version: 1

# For agents that connect over HTTP: http://127.0.0.1:7411/mcp/SERVER, with a token.
port: 7411

# Add your own here, or with: mcp-firewall servers add NAME -- COMMAND ARGS...
servers:
  # The reference filesystem server. The sample folder is only its fallback, not a limit: when an
  # agent sends roots, the server works in those instead. Claude Code sends its project folder.
  files:
    command: ${JSON.stringify(command)}
    args:
${[...args, folder].map((word) => `      - ${JSON.stringify(word)}`).join('\n')}

${NEW_POLICY}
    # Agents may read through "files", but not write. These tools are hidden from them, and refused
    # if called anyway. An agent's built-in tools do not pass through the firewall.
    - name: read-only-files
      deny:
        and:
          - mcp_server: files
          - mcp_tool: { in: [write_file, edit_file, move_file, create_directory] }
`;
}

/** An installed copy starts faster than npx, and needs no network. */
function filesystemServer(): [string, ...string[]] {
  try {
    const require = createRequire(import.meta.url);
    return [process.execPath, require.resolve(`${FILESYSTEM_SERVER}/dist/index.js`)];
  } catch {
    return ['npx', '-y', FILESYSTEM_SERVER];
  }
}
