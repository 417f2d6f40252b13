import { Consents } from '../../agent-sign-in/consents.js';
import type { NewRecord } from '../../audit/audit-log.js';
import { printable } from '../../audit/visible.js';
import { elapsed } from '../../clock.js';
import { Changes } from '../../control/changes.js';
import { AgentTokens } from '../../credentials/agent-tokens.js';
import { openKeychain } from '../../credentials/keychain/open.js';
import { SignIns } from '../../credentials/sign-ins.js';
import { Vault } from '../../credentials/vault.js';
import { LiveDirectory } from '../../directory/live.js';
import { describeGrantScope } from '../../enforcement/approvals/approval-request.js';
import { describePinChange } from '../../enforcement/guards/pins/pin-registry.js';
import { createEnforcement } from '../../enforcement/enforcement.js';
import { Network } from '../../network/network.js';
import { createDesktopNotifier } from '../../platform/notifications/notifier.js';
import { Firewall } from '../../proxy/proxy.js';
import { Retention } from '../../retention/retention.js';
import { Shipper } from '../../shipping/shipper.js';
import type { Parts } from './daemon.js';
import { setupLines } from './setup-lines.js';

/** Makes each part of the daemon, and hands it the others that it needs. */
export function assemble(
  given: Pick<Parts, 'home' | 'database' | 'config' | 'audit' | 'log'>,
): Parts {
  const { home, database, config, audit, log } = given;
  const environment = process.env;
  const now = Date.now;
  const network = new Network(environment);
  const tokens = new AgentTokens(database);
  const changes = new Changes();
  const note = (record: NewRecord): void => void audit.appendEventually(record);

  const vault = new Vault({
    config,
    keychain: openKeychain({ home, environment, kind: () => config.current.keychain }),
    signIns: new SignIns(database),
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
      const call = printable(vault.redactor.mask(describeGrantScope(request)));
      notify({
        title: 'A call waits for your approval',
        body: `${call}. Answer with: mcp-firewall ui`,
      });
    }
  });

  const consents = new Consents({ config, tokens, audit, now });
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
  const firewall = new Firewall({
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
    shipper: new Shipper({ config, database, network, vault, log }),
    retention: new Retention({ config, database, now, elapsed, log }),
    setupLines: setupLines(home),
  };
}
