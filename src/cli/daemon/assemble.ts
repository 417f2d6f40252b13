import { Desk } from '../../approvals/desk.js';
import { Changes } from '../../control/changes.js';
import { AgentTokens } from '../../credentials/agent-tokens.js';
import { openKeychain } from '../../credentials/keychain/open.js';
import { SignIns } from '../../credentials/sign-ins.js';
import { Vault } from '../../credentials/vault.js';
import { Network } from '../../network/network.js';
import { Firewall } from '../../proxy/proxy.js';
import { messageOf } from '../../proxy/wire/refusal.js';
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

  const vault = new Vault({
    config,
    keychain: openKeychain({ home, environment, kind: () => config.current.keychain }),
    signIns: new SignIns(database),
    network,
    environment,
    now,
    record: (change) => {
      audit
        .append({ kind: 'token', decision: 'allow', ...change })
        .catch((error: unknown) => log(`The audit log cannot be written: ${messageOf(error)}`));
    },
  });

  const desk = new Desk(
    database,
    (deed) =>
      audit.append({
        kind: 'approval',
        ...deed,
        detail: vault.redactor.mask(deed.detail),
        outcome: 'ok',
      }),
    now,
  );

  const workingDirectory = process.cwd();
  const firewall = new Firewall({
    ...given,
    tokens,
    vault,
    desk,
    network,
    environment,
    workingDirectory,
  });
  return {
    ...given,
    network,
    tokens,
    changes,
    vault,
    desk,
    firewall,
    setupLines: setupLines(home),
  };
}
