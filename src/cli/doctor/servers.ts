import { ControlClient } from '../../control/client.js';
import type { DaemonStatus } from '../../control/schema.js';
import { messageOf } from '../../platform/errors.js';
import type { HomePaths } from '../../platform/home/home.js';
import { withMcpSession } from '../mcp-client.js';
import type { DoctorFinding } from './finding.js';
import { checkProfiles, isAboutProfiles, unmetProfile } from './profiles.js';

/** Enough to overlap the slow ones, without starting every server's process at once. */
const AT_ONCE = 4;

export async function* checkServers(
  home: HomePaths,
  { servers, managedFiles }: DaemonStatus,
): AsyncGenerator<DoctorFinding> {
  const isManaged = managedFiles.length > 0;
  if (servers.length === 0) {
    const fix = 'Adopt those of your agents with: mcp-firewall setup';
    yield { check: 'server', status: 'warning', message: 'The config has no servers.', fix };
  }
  for (let start = 0; start < servers.length; start += AT_ONCE) {
    const batch = servers
      .slice(start, start + AT_ONCE)
      .map(({ name }) => checkServer(home, name, isManaged));
    for (const findings of batch) {
      yield* await findings;
    }
  }
}

async function checkServer(
  home: HomePaths,
  server: string,
  isManaged: boolean,
): Promise<DoctorFinding[]> {
  const client = new ControlClient(home);
  try {
    await withMcpSession(home, server, () => Promise.resolve());
    const learnt = (await client.handshakes()).find(({ name }) => name === server);
    const revision = learnt?.revision ? ` on MCP ${learnt.revision}` : '';
    return [
      { check: 'server', server, status: 'ok', message: `The handshake succeeded${revision}.` },
      ...checkProfiles(server, learnt?.profiles.agreed ?? []),
    ];
  } catch (error) {
    const message = messageOf(error).replace(/^MCP Firewall: /, '');
    if (isAboutProfiles(message)) {
      return [unmetProfile(server, message, isManaged)];
    }
    return [{ check: 'server', server, status: 'failure', message, fix: fixFor(message, home) }];
  }
}

/** A refusal that one command mends ends with that command. */
function fixFor(refusal: string, home: HomePaths): string {
  if (/"mcp-firewall managed"|the managed config is unusable/.test(refusal)) {
    return 'Ask your administrator.';
  }
  const [, command] =
    /: (mcp-firewall (?:identity login|(?:login|secrets set) [\w.-]+))$/.exec(refusal) ?? [];
  return command === undefined
    ? `Check its entry in ${home.configFile}. Its page in "mcp-firewall ui" has what it printed.`
    : `Run: ${command}`;
}
