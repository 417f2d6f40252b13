/** The enforcement pipeline in this process, on a real config file and database, with no server. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { searchAuditRecords } from '../../src/audit/search/search.js';
import { LiveConfig } from '../../src/config/live.js';
import { openKeychain } from '../../src/credentials/keychain/open.js';
import { ServerSignInIndex } from '../../src/credentials/sign-in-status.js';
import { CredentialVault } from '../../src/credentials/vault.js';
import { authorize } from '../../src/enforcement/authorize.js';
import { CallAuditor } from '../../src/enforcement/call-auditor.js';
import type { CallContext } from '../../src/enforcement/call-context.js';
import type { Call } from '../../src/enforcement/call.js';
import { CompanyDirectory } from '../../src/enforcement/directory/live.js';
import { createEnforcement } from '../../src/enforcement/enforcement.js';
import type { GuardFactory } from '../../src/enforcement/guards/table.js';
import { locateHome } from '../../src/platform/home/home.js';
import { NetworkClient } from '../../src/platform/network/network.js';
import { temporaryLog } from './database.js';
import { replaceConfig } from './firewall.js';

export const USER = { by: 'dev', via: 'window' } as const;
const CALLER = { name: 'coder', isVerified: false };

export function toolCall(tool: string, args: object = {}): Call {
  return { ...callOf('tools/call', { name: tool, arguments: args }), tool };
}

export function callOf(
  method: string,
  params: Call['params'] = {},
  rest: Partial<Call> = {},
): Call {
  const paramsText = JSON.stringify(params);
  const sender = { caller: CALLER, server: 'up', from: 'agent', kind: 'request' } as const;
  return { ...sender, method, params, paramsText, ...rest };
}

/** The config names a server `up`, which nothing can start. */
export function openEnforcement(settings: object, guards?: readonly GuardFactory[]) {
  const folder = mkdtempSync(join(tmpdir(), 'mcpfw-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const home = locateHome({ MCP_FIREWALL_HOME: folder });
  const write = (changes: object) =>
    replaceConfig(home, { servers: { up: { command: 'none' } }, ...settings, ...changes });
  write({});

  const { database, log: audit } = temporaryLog({ file: home.databaseFile });
  const config = new LiveConfig(home.configFile);
  const shared = { config, network: new NetworkClient({}), now: Date.now, log: () => undefined };
  const vault = new CredentialVault({
    ...shared,
    keychain: openKeychain({ home, environment: {}, kind: () => 'file' }),
    signIns: new ServerSignInIndex(database),
    environment: {},
    record: () => undefined,
  });
  const directory = new CompanyDirectory(config.current.directory, shared.now, shared.log);
  const options = { ...shared, database, audit, vault, directory, blockFile: home.blockFile };
  const enforcement = createEnforcement(options, guards);
  onTestFinished(async () => {
    enforcement.flows.close();
    await shared.network.close();
  });
  const context: CallContext = { enforcement, auditor: new CallAuditor(enforcement, CALLER) };

  return {
    enforcement,
    context,
    /** The same stored state, as a daemon finds it after a restart. */
    restart: () => createEnforcement(options, []),
    authorize: (call: Call, extra?: Partial<CallContext>) =>
      authorize(call, { ...context, ...extra }),
    reload(changes: object) {
      write(changes);
      config.refresh();
    },
    /** Oldest first. */
    records: () => searchAuditRecords(database, {}, { limit: 100 }).reverse(),
  };
}

/** `allowed`, or the reason code of the refusal. */
export function fateOf(authorizing: Promise<unknown>): Promise<string> {
  return authorizing.then(
    () => 'allowed',
    (error) => error.reason ?? Promise.reject(error),
  );
}
