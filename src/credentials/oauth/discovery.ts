/** From an MCP server to the authorization server that issues its tokens. */
import { z } from 'zod';
import {
  isHttpsOrLoopback,
  isLoopbackUrl,
  isPrivateNetworkUrl,
} from '../../platform/network/addresses.js';
import { CredentialError } from '../errors.js';
import type { AuthorizationServer } from './grant.js';
import type { OAuthHttpClient } from './http.js';
import { canonicalResourceUri, type OAuthTarget } from './target.js';

const RESOURCE_METADATA = '/.well-known/oauth-protected-resource';
const BY_HAND =
  'Set "client_id", "auth_url" and "token_url" under its "oauth", or a token in its "headers".';

// Not the SDK's schemas: they demand fields that a server for client credentials alone lacks.
const text = z.string().optional().catch(undefined);
const list = z.array(z.string()).optional().catch(undefined);
const resourceSchema = z.object({
  resource: z.string(),
  authorization_servers: list,
  scopes_supported: list,
});
const endpoints = { token_endpoint: text, revocation_endpoint: text };
const metadataSchema = z.object({
  issuer: z.string(),
  ...endpoints,
  token_endpoint: z.string(),
  authorization_endpoint: text,
  registration_endpoint: text,
  mtls_endpoint_aliases: z.object(endpoints).optional().catch(undefined),
  scopes_supported: list,
  grant_types_supported: list,
  code_challenge_methods_supported: list,
  token_endpoint_auth_methods_supported: list,
  client_id_metadata_document_supported: z.boolean().catch(false),
  authorization_response_iss_parameter_supported: z.boolean().catch(false),
});

type Reader = Pick<OAuthHttpClient, 'get'>;

export type AuthorizationServerMetadata = z.infer<typeof metadataSchema>;

export interface OAuthDiscovery {
  readonly provider: AuthorizationServer;
  /** Absent when the endpoints are configured. */
  readonly metadata?: AuthorizationServerMetadata;
  readonly authorizationUrl?: string;
  readonly registrationUrl?: string;
  /** What the MCP server says that it knows. */
  readonly scopes?: string[];
}

export async function discoverAuthorizationServer(
  target: OAuthTarget,
  resourceMetadataUrl: string | undefined,
  http: Reader,
): Promise<OAuthDiscovery> {
  const { oauth } = target;
  if (!isHttpsOrLoopback(target.url)) {
    throw new CredentialError('A token must not travel over plain HTTP. Use an https "url".');
  }
  if (oauth.token_url) {
    return fromSettings(target, oauth.token_url);
  }
  const described = await readResourceMetadata(target, resourceMetadataUrl, http);
  const advertised = described?.authorization_servers ?? [];
  // A server of 2025-03-26 has no such document, and is its own authorization server.
  const source =
    advertised.find((each) => each === oauth.issuer) ??
    advertised[0] ??
    oauth.issuer ??
    target.url.origin;
  const metadata = await readMetadata(trusted(target, source), http);
  checkIssuer(target, source, metadata);

  const aliases = target.tls?.cert ? metadata.mtls_endpoint_aliases : undefined;
  const vetted = (url: string | undefined): string | undefined => url && trusted(target, url).href;
  const tokenUrl = trusted(target, aliases?.token_endpoint ?? metadata.token_endpoint).href;
  const revocationUrl = vetted(aliases?.revocation_endpoint ?? metadata.revocation_endpoint);
  const isIssuers = (url: string): boolean => isSameOrigin(url, metadata.issuer);
  const provider = {
    issuer: metadata.issuer,
    isIssuerProven: isIssuers(source) || [tokenUrl, revocationUrl ?? tokenUrl].every(isIssuers),
    tokenUrl,
    revocationUrl: oauth.revocation_url ?? revocationUrl,
    resource: chooseResource(target, described?.resource),
    resourceMetadataUrl,
  };
  // Anyone can write a pinned issuer's name into a document of their own.
  if (!provider.isIssuerProven && (oauth.client_secret ?? oauth.private_key)) {
    throw new CredentialError(
      `${source} describes the issuer from another host, so the firewall does not send the client's credentials. ${BY_HAND}`,
    );
  }
  return {
    provider,
    metadata,
    authorizationUrl: vetted(metadata.authorization_endpoint),
    registrationUrl: vetted(metadata.registration_endpoint),
    scopes: described?.scopes_supported,
  };
}

function fromSettings(target: OAuthTarget, tokenUrl: string): OAuthDiscovery {
  const { issuer = new URL(tokenUrl).origin, revocation_url, auth_url } = target.oauth;
  const provider = {
    issuer,
    isIssuerProven: isSameOrigin(tokenUrl, issuer),
    tokenUrl,
    revocationUrl: revocation_url,
    resource: chooseResource(target, undefined),
  };
  return { provider, authorizationUrl: auth_url };
}

async function readResourceMetadata(
  target: OAuthTarget,
  named: string | undefined,
  http: Reader,
): Promise<z.infer<typeof resourceSchema> | undefined> {
  const { url, oauth } = target;
  const usual = [RESOURCE_METADATA + url.pathname.replace(/\/$/, ''), RESOURCE_METADATA];
  const first = named && trusted(target, URL.parse(named, url.href)?.href ?? named);
  const places = [...new Set(usual)].map((path) => new URL(path, url));
  const described =
    (first && (await readFirst([first], resourceSchema, http))) ||
    (await readFirst(places, resourceSchema, http));
  if (described && oauth.resource === undefined) {
    const { checkResourceAllowed } = await import('@modelcontextprotocol/client');
    const { resource } = described;
    // Otherwise a server could collect tokens that are meant for another.
    if (
      !URL.parse(resource) ||
      !checkResourceAllowed({ requestedResource: url, configuredResource: resource })
    ) {
      throw new CredentialError(
        `It asks for tokens for ${JSON.stringify(resource)}, which is not its own URL. If that is right, set "resource" under its "oauth".`,
      );
    }
  }
  return described;
}

async function readMetadata(source: URL, http: Reader): Promise<AuthorizationServerMetadata> {
  const { buildDiscoveryUrls } = await import('@modelcontextprotocol/client');
  const places = buildDiscoveryUrls(source).map(({ url }) => url);
  const metadata = await readFirst(places, metadataSchema, http);
  if (!metadata) {
    throw new CredentialError(`${source.origin} publishes no OAuth metadata. ${BY_HAND}`);
  }
  return metadata;
}

/** Some servers answer a path that they do not know with a 500, or send it to another site. */
async function readFirst<T>(
  places: URL[],
  schema: z.ZodType<T>,
  http: Reader,
): Promise<T | undefined> {
  const faults: unknown[] = [];
  for (const place of places) {
    try {
      const { status, fields } = await http.get(place);
      if (status >= 500) {
        throw new CredentialError(
          `${place.origin} answered HTTP ${status} for its OAuth metadata.`,
        );
      }
      const document = status === 200 ? schema.safeParse(fields).data : undefined;
      if (document) {
        return document;
      }
    } catch (error) {
      faults.push(error);
    }
  }
  if (faults.length > 0) {
    throw faults[0];
  }
  return undefined;
}

/** RFC 8414, section 3.3. A bare origin and the same with a slash are one URL. */
function checkIssuer(
  { oauth }: OAuthTarget,
  source: string,
  { issuer }: AuthorizationServerMetadata,
): void {
  const expected = oauth.issuer ?? source;
  if (
    issuer !== expected &&
    !(
      URL.parse(issuer) &&
      new URL(issuer).href === new URL(expected).href &&
      new URL(issuer).pathname === '/'
    )
  ) {
    throw new CredentialError(
      `The authorization server should be ${JSON.stringify(expected)}, but calls itself ${JSON.stringify(issuer)}. ` +
        'If you trust that, put it as "issuer" under the server\'s "oauth".',
    );
  }
}

function chooseResource(target: OAuthTarget, advertised: string | undefined): string | undefined {
  const { resource } = target.oauth;
  return resource === false ? undefined : (resource ?? advertised ?? canonicalResourceUri(target));
}

/** A server chose this URL. It must not steer the firewall, or a browser, into the local network. */
function trusted({ url: server, oauth }: OAuthTarget, text: string): URL {
  const url = URL.parse(text);
  const isWithinReach =
    url &&
    (!isPrivateNetworkUrl(url) ||
      (isPrivateNetworkUrl(server) && isLoopbackUrl(url) === isLoopbackUrl(server)) ||
      (oauth.issuer !== undefined && isSameOrigin(text, oauth.issuer)));
  if (!url || !isHttpsOrLoopback(url) || !isWithinReach) {
    throw new CredentialError(
      `Its OAuth metadata names ${JSON.stringify(text)}, which is not a public https URL. ${BY_HAND}`,
    );
  }
  return url;
}

function isSameOrigin(first: string, second: string): boolean {
  return new URL(first).origin === new URL(second).origin;
}
