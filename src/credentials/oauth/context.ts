import type { LiveConfig } from '../../config/live.js';
import type { NetworkClient } from '../../platform/network/network.js';
import type { TlsFiles } from '../../platform/network/tls.js';
import type { Keychain } from '../keychain/keychain.js';
import type { Redactor } from '../redaction/redactor.js';
import type { ServerSignInIndex } from '../sign-in-status.js';
import type { VariableExpander } from '../variable-expander.js';
import { OAuthHttpClient } from './http.js';

/** The redactor's owner for the user's own tokens. No server can have this name. */
const USER_TOKENS = '#identity';

/** What the vault shares with the user's identity and with each server's account. */
export interface VaultContext {
  readonly config: LiveConfig;
  readonly keychain: Keychain;
  readonly signIns: ServerSignInIndex;
  readonly network: NetworkClient;
  readonly expander: VariableExpander;
  readonly redactor: Redactor;
  readonly now: () => number;
  /** Writes to the audit log. */
  readonly record: (change: { server?: string; method: string; detail: string }) => void;
}

/** The vault's context, bound to one server or to the user's identity provider. */
export interface OAuthContext extends Omit<VaultContext, 'record'> {
  readonly http: OAuthHttpClient;
  /** Keeps a token out of everything that the firewall writes. */
  readonly addToken: (token: string | undefined) => void;
  /** Writes to the audit log, with secrets masked. */
  readonly record: (method: string, detail: string) => void;
}

/** Without `server`, the context is for the user's identity provider. */
export function bindOAuthContext(
  vault: VaultContext,
  tls: TlsFiles | undefined,
  server?: string,
): OAuthContext {
  const { network, redactor, record } = vault;
  return {
    ...vault,
    http: new OAuthHttpClient(network, tls),
    addToken: (token) => redactor.addToken(server ?? USER_TOKENS, token),
    record: (method, detail) => record({ server, method, detail: redactor.mask(detail) }),
  };
}
