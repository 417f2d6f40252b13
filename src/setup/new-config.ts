import { writeFileSync } from 'node:fs';
import { ensureHome, hasConfig, type HomePaths } from '../platform/home/home.js';

export const NEW_POLICY = `policy:
  # What happens to a call that no rule matches: allow, ask or deny. Answer with: mcp-firewall ui
  default: ask
  rules:
    # This takes a server's word for it.
    - name: allow-read-only
      allow:
        and:
          - mcp_annotation/readOnlyHint: true
`;

export const NEW_CONFIG = `# MCP Firewall reloads this file when you save it. Check an edit with: mcp-firewall policy check
version: 1

${NEW_POLICY}`;

/** Before a daemon starts, or that would write the starter with its sample server. */
export function ensureConfig(home: HomePaths): void {
  ensureHome(home);
  if (!hasConfig(home)) {
    writeFileSync(home.configFile, NEW_CONFIG, { flag: 'wx', mode: 0o600 });
  }
}
