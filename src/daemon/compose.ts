/**
 * The composition root: every long-lived part of the daemon is created here. A part announces its
 * changes on its `events` emitter, and the subscriptions between parts are made here too.
 */
import { AuditLog } from '../audit/audit-log.js';
import { escapeHiddenCharacters } from '../audit/hidden-characters.js';
import { OtlpExporter } from '../audit/otlp/exporter.js';
import { AuditRetention } from '../audit/retention/retention.js';
import { ChangeFeed } from '../control/change-feed.js';
import { ConsentService } from '../credentials/agent-sign-in/consents.js';
import { AgentTokenStore } from '../credentials/agent-tokens.js';
import { openKeychain } from '../credentials/keychain/open.js';
import { ServerSignInIndex } from '../credentials/sign-in-status.js';
import { CredentialVault } from '../credentials/vault.js';
import { describeGrantScope } from '../enforcement/approvals/approval-request.js';
import { CompanyDirectory } from '../enforcement/directory/live.js';
import { createEnforcement } from '../enforcement/enforcement.js';
import { describePinChange } from '../enforcement/guards/pins/pin-registry.js';
import { PolicyVersionStore } from '../enforcement/policy-testing/versions.js';
import { elapsedMs } from '../platform/clock.js';
import { AuditChain } from '../platform/database/audit-chain.js';
import type { Database } from '../platform/database/database.js';
import type { HomePaths } from '../platform/home/home.js';
import { NetworkClient } from '../platform/network/network.js';
import { createDesktopNotifier } from '../platform/notifications/notifier.js';
import { McpProxy } from '../proxy/proxy.js';
import { openAuditedConfig } from './audited-config.js';
import { agentConnectCommands } from './connect-commands.js';
import { Daemon, type DaemonComponents, type ServeOptions } from './daemon.js';
import type { DaemonLog } from './log.js';

/** Returns a daemon that is ready to start. Rejects if the config does not load. */
export async function composeDaemon(
  home: HomePaths,
  database: Database,
  log: DaemonLog,
  options: ServeOptions,
): Promise<Daemon> {
  const audit = new AuditLog(database);
  audit.markInterrupted();
  const versions = new PolicyVersionStore(database);
  const config = await openAuditedConfig(home.configFile, audit, versions, log);
  const environment = process.env;
  const network = new NetworkClient(environment);
  const base = { home, database, log, audit, config, environment, network, now: Date.now };

  const tokens = new AgentTokenStore(database);
  const vault = new CredentialVault({
    ...base,
    keychain: openKeychain({ home, environment, kind: () => config.current.keychain }),
    signIns: new ServerSignInIndex(database),
    record: (event) => void audit.appendEventually({ kind: 'token', decision: 'allow', ...event }),
  });
  const directory = new CompanyDirectory(config.current.directory, base.now, log);
  const enforcement = createEnforcement({ ...base, vault, directory, blockFile: home.blockFile });
  const parts: DaemonComponents = {
    ...base,
    tokens,
    vault,
    directory,
    enforcement,
    proxy: new McpProxy({ ...base, tokens, vault, enforcement, workingDirectory: process.cwd() }),
    consents: new ConsentService({ ...base, tokens }),
    otlpExporter: new OtlpExporter({
      ...base,
      expandHeaders: (headers) => vault.expander.expandHeaders(headers),
      maskSecrets: (text) => vault.redactor.mask(text),
    }),
    retention: new AuditRetention({ ...base, elapsed: elapsedMs }),
    changes: new ChangeFeed(),
    connectCommands: agentConnectCommands(home),
  };
  const daemon = new Daemon(parts, options);

  applyChanges(parts);
  auditPinChanges(parts);
  feedWindows(parts, daemon);
  notifyUser(parts);
  return daemon;
}

/** Keeps each part in step with the state that it depends on. */
function applyChanges(parts: DaemonComponents): void {
  const { config, vault, directory, enforcement, proxy, otlpExporter, retention } = parts;
  config.events.on('change', (changed) => {
    // The proxy decides by the identity and the directory, so those two are updated first.
    vault.identity.follow();
    directory.follow(changed.directory);
    proxy.reconfigure();
    otlpExporter.follow();
    void retention.sweep();
  });
  directory.events.on('change', () => proxy.reconfigure());
  vault.identity.events.on('claims', () => proxy.reconfigure());
  vault.events.on('change', (server) => proxy.expireServer(server));
  enforcement.pins.events.on('accepted', () => proxy.reconfigure());
}

function auditPinChanges({ enforcement, config, audit, vault }: DaemonComponents): void {
  enforcement.pins.events.on('flagged', (change) => {
    const { server, kind } = change;
    const isWithheld = config.current.servers.get(server)?.guards.pins === 'deny';
    void audit.appendEventually({
      kind: 'guard',
      server,
      method: 'pins/flag',
      decision: isWithheld ? 'deny' : 'allow',
      reasons: [`pin-${kind}`],
      detail: vault.redactor.mask(describePinChange(change)),
    });
  });
}

/** Tells open windows what to read again. State that time or another process changes is polled. */
function feedWindows(parts: DaemonComponents, daemon: Daemon): void {
  const { changes, config, consents, tokens } = parts;
  const { approvals, pins, flows } = parts.enforcement;
  const chain = new AuditChain(parts.database);
  approvals.inbox.events.on('change', () => changes.announce('approvals'));
  consents.events.on('change', () => changes.announce('approvals'));
  changes.poll('records', () => chain.head().id);
  changes.poll('status', () => daemon.status());
  changes.poll('config', () => [config.digest, config.problem]);
  changes.poll('agents', () => tokens.list());
  changes.poll('grants', () => approvals.grants.map(({ id }) => id));
  changes.poll('pins', () =>
    [...config.current.servers.keys()].flatMap((name) => pins.pending(name).map((p) => p.digest)),
  );
  changes.poll('flows', () => flows.list());
}

/** Shows a system notification for each request, unless the desktop app is there to show its own. */
function notifyUser({ enforcement, consents, changes, vault }: DaemonComponents): void {
  const show = createDesktopNotifier(process.env);
  const notify = (title: string, subject: string): void => {
    if (!changes.hasDesktop) {
      show({ title, body: `${subject}. Answer with: mcp-firewall ui` });
    }
  };
  enforcement.approvals.inbox.events.on('arrival', ({ request }) => {
    const call = escapeHiddenCharacters(vault.redactor.mask(describeGrantScope(request)));
    notify('A call waits for your approval', call);
  });
  consents.events.on('arrival', ({ id }) => notify('An agent asks to sign in', `Code ${id}`));
}
