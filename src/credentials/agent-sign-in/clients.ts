import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { DatabaseWriter } from '../../platform/database/writer.js';
import { describeNetworkError } from '../../platform/network/network.js';
import { readBodyText } from '../../platform/network/read-body.js';
import { clientMetadataUrlOf, isAgentClientAllowed } from '../agent-authenticator.js';
import type { AgentSignInOptions } from './options.js';
import { GRANT_TYPES, InvalidClientError, isSafeRedirectUri, oauthError } from './protocol.js';

export const MAX_CLIENT_METADATA_BYTES = 8 * 1024;
/** Any local program can register, so only this many clients that never signed in are kept. */
const MAX_UNUSED = 100;
const FETCH_TIMEOUT_MS = 5000;

export interface AgentOAuthClient {
  readonly id: string;
  readonly name: string;
  readonly redirectUris: string[];
}

const redirectUri = z.string().max(512).refine(isSafeRedirectUri, {
  error: "Expected https, http on loopback, or an app's own scheme, with no fragment or user.",
});
const metadataSchema = z.object({
  client_name: z.string().trim().max(200).optional(),
  redirect_uris: z.array(redirectUri).min(1).max(10),
});
const documentSchema = metadataSchema.extend({
  client_id: z.string(),
  // A client that expects to authenticate with a key must not be accepted without one.
  token_endpoint_auth_method: z.literal('none').optional(),
});

/** The OAuth clients that may ask to sign in. All are public clients, with no secret. */
export class AgentClientRegistry {
  private readonly writer: DatabaseWriter;

  constructor(private readonly options: AgentSignInOptions) {
    this.writer = new DatabaseWriter(options.database);
  }

  /** Dynamic client registration (RFC 7591). Returns the body of the response. */
  register(body: unknown): object {
    const { config, database } = this.options;
    if (!config.current.agent_sign_in.dynamic_registration) {
      throw oauthError('access_denied', 'agent_sign_in.dynamic_registration is off.', 403);
    }
    const { data, error } = metadataSchema.safeParse(body);
    if (!data) {
      const isRedirect = error.issues[0]?.path[0] === 'redirect_uris';
      const code = isRedirect ? 'invalid_redirect_uri' : 'invalid_client_metadata';
      throw oauthError(code, describeIssue(error));
    }
    const { id, name, redirectUris } = this.toClient(randomUUID(), data);
    this.writer.write(() => {
      const insert = database.prepare('INSERT INTO agent_clients VALUES (?, ?, ?)');
      insert.run(id, name, JSON.stringify(redirectUris));
      database.exec(
        `DELETE FROM agent_clients WHERE rowid IN (
           SELECT rowid FROM agent_clients WHERE id NOT IN (
             SELECT sign_in ->> 'clientId' FROM agent_tokens WHERE sign_in IS NOT NULL)
           ORDER BY rowid DESC LIMIT -1 OFFSET ${MAX_UNUSED})`,
      );
    });
    return {
      client_id: id,
      client_name: name,
      redirect_uris: redirectUris,
      grant_types: GRANT_TYPES,
      response_types: ['code'],
      token_endpoint_auth_method: 'none',
    };
  }

  /** For the token endpoint. It does not fetch the client's metadata document. */
  isKnown(id: string): boolean {
    const isAllowed = isAgentClientAllowed(this.options.config.current.agent_sign_in, id);
    return isAllowed && (clientMetadataUrlOf(id) ?? this.registered(id)) !== undefined;
  }

  async find(id: string): Promise<AgentOAuthClient> {
    const url = clientMetadataUrlOf(id);
    if (!isAgentClientAllowed(this.options.config.current.agent_sign_in, id)) {
      throw new InvalidClientError(
        url
          ? `This agent is described at ${url.hostname}, which is not under agent_sign_in.client_domains.`
          : 'Only agents from agent_sign_in.client_domains may sign in.',
      );
    }
    const client = url ? await this.fromDocument(id, url) : this.registered(id);
    if (!client) {
      throw new InvalidClientError(
        'The firewall does not know this agent. Clear its authentication, and sign in again.',
      );
    }
    return client;
  }

  private registered(id: string): AgentOAuthClient | undefined {
    const row = this.options.database
      .prepare<[string], { name: string; uris: string }>(
        'SELECT name, redirect_uris AS uris FROM agent_clients WHERE id = ?',
      )
      .get(id);
    // The cast holds because `register` alone writes this column.
    return row && { id, name: row.name, redirectUris: JSON.parse(row.uris) as string[] };
  }

  private async fromDocument(id: string, url: URL): Promise<AgentOAuthClient> {
    if (id !== url.origin + url.pathname + url.search || url.pathname === '/') {
      throw new InvalidClientError('A client_id must be a plain https URL with a path.');
    }
    try {
      const { data, error } = documentSchema.safeParse(await this.fetchDocument(url));
      if (data?.client_id !== id) {
        throw new Error(error ? describeIssue(error) : 'it has another client_id');
      }
      return this.toClient(id, data);
    } catch (error) {
      const why = error instanceof SyntaxError ? 'it is not JSON' : describeNetworkError(error);
      throw new InvalidClientError(`The agent's document at ${id} cannot be used: ${why}`);
    }
  }

  /** Redirects are not followed, or an open redirect would let anyone publish for an allowed domain. */
  private async fetchDocument(url: URL): Promise<unknown> {
    const { status, body } = await this.options.network.fetchOnce(url, {
      method: 'GET',
      headers: { accept: 'application/json' },
      signal: AbortSignal.timeout(FETCH_TIMEOUT_MS),
    });
    if (status !== 200) {
      body.destroy();
      throw new Error(`it was answered with ${status}`);
    }
    return JSON.parse(await readBodyText(body, MAX_CLIENT_METADATA_BYTES));
  }

  private toClient(id: string, metadata: z.output<typeof metadataSchema>): AgentOAuthClient {
    const name = this.options.vault.redactor.mask(metadata.client_name ?? '') || 'Unnamed agent';
    return { id, name, redirectUris: metadata.redirect_uris };
  }
}

function describeIssue({ issues: [issue] }: z.ZodError): string {
  return `${issue?.path.join('.') || 'body'}: ${issue?.message ?? ''}`;
}
