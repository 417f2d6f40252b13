import type { ServerConfig } from '../../config/schema.js';
import { MachineAccess } from '../../credentials/oauth/machine-access.js';
import { messageOf, quote, Refusal } from '../../enforcement/refusal.js';
import { readText } from '../../network/read-text.js';
import { stringAt } from '../../platform/json/values.js';
import {
  agreeOnProfiles,
  checkDeclarations,
  namedProfiles,
  ProfileError,
  profilesToProve,
  type AgreedProfile,
  type Declaration,
} from '../../profiles/agreement.js';
import { checkDemands, demandsOAuth, UnmetDemand, type Evidence } from '../../profiles/demands.js';
import { discoverProfiles } from '../../profiles/discovery.js';
import type { Response } from '../wire/message.js';
import { HandshakeRejected } from './failure.js';
import type { HttpClient } from './http/client.js';

const MAX_DOCUMENT_BYTES = 1024 * 1024;

/** Holds one connection to its profiles: before the handshake, at it, and for each request after. */
export class Inspector {
  private declarations: Declaration[] | undefined;

  /** `client` is absent for a stdio server. */
  constructor(
    private readonly server: ServerConfig,
    private readonly client: HttpClient | undefined,
  ) {}

  /** What the settings already rule out is refused before any credential is shown to anyone. */
  async before(signal: AbortSignal): Promise<void> {
    const { required, attested } = this.server.profiles;
    const inForce = [...required, ...attested];
    const access = this.client?.options.access;
    this.check(inForce, { authorization: access?.plan ?? null });
    if (access instanceof MachineAccess) {
      access.vet = (authorization) => this.check(inForce, { authorization });
    }
    if (this.client) {
      // The first request may lack a token: that is how a server is made to say who issues them.
      this.client.vet = (authorization) =>
        this.check(inForce, { authorization: authorization ?? undefined });
      await this.lookUpDeclarations(this.client, signal);
    }
  }

  /** The profiles in force after the server's answer. Their demands must be met, whoever named them. */
  async after({ result }: Response, revision: string): Promise<AgreedProfile[]> {
    const { declarations, client, server } = this;
    const profiles = agreeOnProfiles(server.profiles, { result, revision, declarations });
    // The agent is shown a claim even where the revision is too old for it to count.
    const inForce = [...new Set([...profiles.map(({ url }) => url), ...namedProfiles(result)])];
    const authorization =
      (await client?.authorization(demandsOAuth(server.profiles, inForce))) ?? null;
    this.check(inForce, { revision, authorization });
    if (client) {
      client.vet = (later) => this.check(inForce, { authorization: later });
    }
    return profiles;
  }

  explain(error: unknown): Refusal {
    const toProve = profilesToProve(this.server.profiles);
    // The proposal has a server reject a handshake that asks for none of its profiles.
    if (error instanceof HandshakeRejected && toProve.length > 0) {
      const said = quote(stringAt(error.response.error, 'message') ?? '');
      return this.explain(new ProfileError(toProve, `it rejected the handshake with ${said}`));
    }
    if (error instanceof ProfileError) {
      const fix =
        error instanceof UnmetDemand
          ? "Change the server's settings to what the profile demands."
          : 'Use a server that supports it, or ask whoever requires it to attest this one.';
      return new Refusal(
        'profile-missing',
        `Server "${this.server.name}" ${error.message}. ${fix}`,
      );
    }
    return Refusal.from(error);
  }

  private check(inForce: readonly string[], evidence: Omit<Evidence, 'isHttps'>): void {
    const isHttps = this.client?.options.url.protocol === 'https:';
    try {
      checkDemands(this.server.profiles, inForce, { ...evidence, isHttps });
    } catch (error) {
      throw this.explain(error);
    }
  }

  private async lookUpDeclarations(client: HttpClient, signal: AbortSignal): Promise<void> {
    const { profiles } = this.server;
    const toProve = profilesToProve(profiles);
    if (toProve.length === 0) {
      return;
    }
    this.declarations = await discoverProfiles(client.options.url, async (document) => {
      const { status, body } = await client.fetchDocument(document, signal);
      return { status, text: await readText(body, MAX_DOCUMENT_BYTES) };
    }).catch((error: unknown) => {
      const why = `its well-known document could not be read, as ${messageOf(error)}`;
      throw error instanceof Refusal ? error : new ProfileError(toProve, why);
    });
    if (this.declarations) {
      checkDeclarations(profiles, this.declarations);
    }
  }
}
