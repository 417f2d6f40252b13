import type { NewAuditRecord } from '../audit/audit-log.js';
import { escapeHiddenCharacters } from '../audit/hidden-characters.js';
import { OtlpExporter } from '../audit/otlp/exporter.js';
import { AuditRetention } from '../audit/retention/retention.js';
import { ChangeFeed } from '../control/change-feed.js';
import { ConsentService } from '../credentials/agent-sign-in/consents.js';
import { AgentTokenStore } from '../credentials/agent-tokens.js';
import { openKeychain } from '../credentials/keychain/open.js';
import { SignInIndex } from '../credentials/sign-in-index.js';
import { CredentialVault } from '../credentials/vault.js';
import { describeGrantScope } from '../enforcement/approvals/approval-request.js';
import { LiveDirectory } from '../enforcement/directory/live.js';
import { createEnforcement } from '../enforcement/enforcement.js';
import { describePinChange } from '../enforcement/guards/pins/pin-registry.js';
import { elapsedMs } from '../platform/clock.js';
import { NetworkClient } from '../platform/network/network.js';
import { createDesktopNotifier } from '../platform/notifications/notifier.js';
import { McpProxy } from '../proxy/proxy.js';
import { createConnectCommands } from './connect-commands.js';
import type { DaemonParts } from './daemon.js';

/** Makes each part of the daemon, and hands it the others that it needs. */
export function composeDaemon(
  given: Pick<DaemonParts, 'home' | 'database' | 'config' | 'audit' | 'log'>,
): DaemonParts {
  const { home, database, config, audit, log } = given;
  const environment = process.env;
  const now = Date.now;
  const network = new NetworkClient(environment);
  const tokens = new AgentTokenStore(database);
  const changes = new ChangeFeed();
  const note = (record: NewAuditRecord): void => void audit.appendEventually(record);

  const vault = new CredentialVault({
    config,
    keychain: openKeychain({ home, environment, kind: () => config.current.keychain }),
    signIns: new SignInIndex(database),
    network,
    environment,
    now,
    record: (change) => note({ kind: 'token', decision: 'allow', ...change }),
  });

  const directory = new LiveDirectory(config, now, log);
  const { blockFile } = home;
  const enforcement = createEnforcement({ ...given, vault, directory, network, blockFile, now });

  const notify = createDesktopNotifier(environment);
  enforcement.approvals.inbox.events.on('arrival', ({ request }) => {
    if (!changes.hasDesktop) {
      const call = escapeHiddenCharacters(vault.redactor.mask(describeGrantScope(request)));
      notify({
        title: 'A call waits for your approval',
        body: `${call}. Answer with: mcp-firewall ui`,
      });
    }
  });

  const consents = new ConsentService({ config, tokens, audit, now });
  consents.events.on('change', () => changes.announce('approvals'));
  consents.events.on('arrival', ({ id }) => {
    if (!changes.hasDesktop) {
      notify({
        title: 'An agent asks to sign in',
        body: `Code ${id}. Answer with: mcp-firewall ui`,
      });
    }
  });

  enforcement.pins.events.on('flagged', (change) => {
    const { server, kind } = change;
    const isWithheld = config.current.servers.get(server)?.guards.pins === 'deny';
    const detail = vault.redactor.mask(describePinChange(change));
    note({
      kind: 'guard',
      server,
      method: 'pins/flag',
      decision: isWithheld ? 'deny' : 'allow',
      reasons: [`pin-${kind}`],
      detail,
    });
  });

  const workingDirectory = process.cwd();
  const firewall = new McpProxy({
    ...given,
    tokens,
    vault,
    enforcement,
    network,
    environment,
    workingDirectory,
  });
  return {
    ...given,
    network,
    tokens,
    consents,
    changes,
    vault,
    enforcement,
    directory,
    firewall,
    shipper: new OtlpExporter({ config, database, network, vault, log }),
    retention: new AuditRetention({ config, database, now, elapsed: elapsedMs, log }),
    setupLines: createConnectCommands(home),
  };
}
