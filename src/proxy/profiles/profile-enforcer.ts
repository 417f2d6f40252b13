import { z } from 'zod';
import type { ServerConfig } from '../../config/schema.js';
import { ClientCredentialsProvider } from '../../credentials/oauth/client-credentials-provider.js';
import { quoteName, RefusalError } from '../../enforcement/refusal.js';
import { messageOf } from '../../platform/errors.js';
import { stringAt } from '../../platform/json/values.js';
import { readBodyText } from '../../platform/network/read-body.js';
import { HandshakeRejectedError } from '../upstream/errors.js';
import type { UpstreamHttpClient } from '../upstream/http/client.js';
import type { McpResponse } from '../wire/message.js';
import {
  agreeOnProfiles,
  checkProfileDeclarations,
  checkProfileRequirements,
  ProfileRequirementError,
  ProfileError,
  profilesRequireOAuth,
  profilesInResult,
  unattestedRequiredProfiles,
  type AgreedProfile,
  type ConnectionProfileEvidence,
  type ProfileDeclaration,
} from './negotiation.js';

const MAX_DOCUMENT_BYTES = 1024 * 1024;

const WELL_KNOWN = '/.well-known/mcp-supported-profiles';

const documentSchema = z.array(z.object({ profileURL: z.string(), minMcpVersion: z.iso.date() }));

/** Enforces profiles on one connection: before the handshake, at it, and on each request. */
export class ProfileEnforcer {
  private declarations: ProfileDeclaration[] | undefined;

  /** `client` is absent for a stdio server. */
  constructor(
    private readonly server: ServerConfig,
    private readonly client: UpstreamHttpClient | undefined,
  ) {}

  /** Refuses what the settings already rule out, before any credential is sent. */
  async checkBeforeHandshake(signal: AbortSignal): Promise<void> {
    const { required, attested } = this.server.profiles;
    const inForce = [...required, ...attested];
    const access = this.client?.options.access;
    this.check(inForce, { authorization: access?.plannedAuthorization ?? null });
    if (access instanceof ClientCredentialsProvider) {
      access.checkAuthorization = (authorization) => this.check(inForce, { authorization });
    }
    if (this.client) {
      // The first request may lack a token: the server's 401 names its authorization server.
      this.client.checkAuthorization = (authorization) =>
        this.check(inForce, { authorization: authorization ?? undefined });
      await this.lookUpDeclarations(this.client, signal);
    }
  }

  /** Returns the profiles in force, and checks their demands, even if they are not required. */
  async checkHandshake({ result }: McpResponse, revision: string): Promise<AgreedProfile[]> {
    const { declarations, client, server } = this;
    const profiles = agreeOnProfiles(server.profiles, { result, revision, declarations });
    // The agent sees every profile that the server names, even one that needs a newer revision.
    const inForce = [...new Set([...profiles.map(({ url }) => url), ...profilesInResult(result)])];
    const authorization =
      (await client?.authorization(profilesRequireOAuth(server.profiles, inForce))) ?? null;
    this.check(inForce, { revision, authorization });
    if (client) {
      client.checkAuthorization = (later) => this.check(inForce, { authorization: later });
    }
    return profiles;
  }

  toRefusal(error: unknown): RefusalError {
    const toProve = unattestedRequiredProfiles(this.server.profiles);
    // Under SEP-1004 a server rejects a handshake that requests none of its profiles.
    if (error instanceof HandshakeRejectedError && toProve.length > 0) {
      const said = quoteName(stringAt(error.response.error, 'message') ?? '');
      return this.toRefusal(new ProfileError(toProve, `it rejected the handshake with ${said}`));
    }
    if (error instanceof ProfileError) {
      const fix =
        error instanceof ProfileRequirementError
          ? "Change the server's settings to what the profile demands."
          : 'Use a server that supports the profile, or ask whoever requires the profile to list it under "attested" for this server.';
      const message = `Server "${this.server.name}" ${error.message}. ${fix}`;
      return new RefusalError('profile-missing', message);
    }
    return RefusalError.from(error);
  }

  private check(
    inForce: readonly string[],
    evidence: Omit<ConnectionProfileEvidence, 'isHttps'>,
  ): void {
    const isHttps = this.client?.options.url.protocol === 'https:';
    try {
      checkProfileRequirements(this.server.profiles, inForce, { ...evidence, isHttps });
    } catch (error) {
      throw this.toRefusal(error);
    }
  }

  private async lookUpDeclarations(client: UpstreamHttpClient, signal: AbortSignal): Promise<void> {
    const { profiles } = this.server;
    const toProve = unattestedRequiredProfiles(profiles);
    if (toProve.length === 0) {
      return;
    }
    this.declarations = await discoverProfiles(client.options.url, async (document) => {
      const { status, body } = await client.fetchDocument(document, signal);
      return { status, text: await readBodyText(body, MAX_DOCUMENT_BYTES) };
    }).catch((error: unknown) => {
      const why = `its well-known document could not be read, as ${messageOf(error)}`;
      throw error instanceof RefusalError ? error : new ProfileError(toProve, why);
    });
    if (this.declarations) {
      checkProfileDeclarations(profiles, this.declarations);
    }
  }
}

type FetchText = (url: URL) => Promise<{ status: number; text: string }>;

/**
 * Fetches the profiles that an HTTP server declares (SEP-1004), or `undefined` if it has no
 * document. Throws if that is unclear, since the document may hold a `minMcpVersion` to enforce.
 */
export async function discoverProfiles(
  server: URL,
  fetchText: FetchText,
): Promise<ProfileDeclaration[] | undefined> {
  const pathInserted = WELL_KNOWN + server.pathname.replace(/\/$/, '');
  for (const path of new Set([pathInserted, WELL_KNOWN])) {
    const { status, text } = await fetchText(new URL(path, server));
    if (status >= 500 || status === 429) {
      throw new Error(`it answered HTTP ${status}`);
    }
    const declarations = status === 200 ? parseDocument(text.trim()) : undefined;
    if (declarations) {
      return declarations;
    }
  }
  return undefined;
}

function parseDocument(text: string): ProfileDeclaration[] | undefined {
  // Many sites answer every path with an HTML page or an error object, which is not the document.
  if (!text.startsWith('[')) {
    return undefined;
  }
  try {
    return documentSchema.parse(JSON.parse(text));
  } catch {
    throw new Error('it is not a list of { profileURL, minMcpVersion }');
  }
}
