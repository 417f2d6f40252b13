import type { HttpServerConfig, ServerConfig } from '../config/schema.js';
import type { Database } from '../platform/database/database.js';
import { DatabaseWriter } from '../platform/database/writer.js';
import { canonicalResourceUri, mayUseOAuth, type OAuthTarget } from './oauth/target.js';

export interface SignedInServer {
  readonly server: string;
  /** The server's URL without its query. A token is valid for this URL alone. */
  readonly resource: string;
  /** The issuer that first received the client's credentials. */
  readonly issuer: string;
  /** `wanted` is a server that has asked for a sign-in. The keychain has nothing for it. */
  readonly state: 'signed-in' | 'expired' | 'wanted';
  /** Without a refresh token, this is when the user must sign in again. */
  readonly endsAt: number | null;
  readonly isRenewable: boolean;
}

type Row = Omit<SignedInServer, 'isRenewable'> & { isRenewable: number };

/**
 * Lists the servers that have a sign-in, without secrets. It avoids reading the keychain, which may
 * prompt the user, for a server that has none.
 */
export class ServerSignInIndex {
  private readonly writer: DatabaseWriter;

  constructor(private readonly database: Database) {
    this.writer = new DatabaseWriter(database);
  }

  find(server: string): SignedInServer | undefined {
    const sql = `SELECT server, resource, issuer, state, ends_at AS endsAt, is_renewable AS isRenewable
      FROM sign_ins WHERE server = ?`;
    const row = this.database.prepare<[string], Row>(sql).get(server);
    return row && { ...row, isRenewable: row.isRenewable === 1 };
  }

  save({ server, resource, issuer, state, endsAt, isRenewable }: SignedInServer): void {
    const sql = 'INSERT OR REPLACE INTO sign_ins VALUES (?, ?, ?, ?, ?, ?)';
    const values = [server, resource, issuer, state, endsAt, Number(isRenewable)];
    this.writer.write(() => this.database.prepare(sql).run(...values));
  }

  remove(server: string): void {
    const remove = this.database.prepare('DELETE FROM sign_ins WHERE server = ?');
    this.writer.write(() => remove.run(server));
  }
}

export interface ServerSignInStatus {
  /** `none` for a server that has not asked for a sign-in; `automatic` for one that needs no browser. */
  readonly signIn: 'none' | 'needed' | 'signed-in' | 'automatic';
  /** When a sign-in that cannot be renewed ends, as ISO 8601. Null if the provider did not say. */
  readonly signInEndsAt?: string | null;
}

export interface SignOutResult {
  readonly wasSignedIn: boolean;
  /** Why the provider may still accept the tokens. */
  readonly warning?: string;
}

/** `rejectedBy` is known only to a running daemon; the rest can be read without one. */
export function serverSignInStatus(
  server: ServerConfig,
  indexed: SignedInServer | undefined,
  now: number,
  rejectedBy?: OAuthTarget,
): ServerSignInStatus {
  if (server.kind !== 'http' || !mayUseOAuth(server)) {
    return { signIn: 'none' };
  }
  if (server.oauth && server.oauth.grant !== 'authorization_code') {
    return { signIn: 'automatic' };
  }
  if (rejectedBy && isAt(server, canonicalResourceUri(rejectedBy))) {
    return { signIn: 'needed' };
  }
  if (!indexed || !isAt(server, indexed.resource)) {
    return { signIn: server.oauth ? 'needed' : 'none' };
  }
  const { state, endsAt, isRenewable } = indexed;
  if (state !== 'signed-in' || (endsAt ?? Infinity) <= now) {
    return { signIn: 'needed' };
  }
  const signInEndsAt = endsAt === null ? null : new Date(endsAt).toISOString();
  return isRenewable ? { signIn: 'signed-in' } : { signIn: 'signed-in', signInEndsAt };
}

/** A URL with variables is assumed to match, since expanding them may need the keychain. */
function isAt({ url }: HttpServerConfig, resource: string): boolean {
  return url.includes('${') || canonicalResourceUri({ url: new URL(url) }) === resource;
}
