/** Finds the authorization server that issues an MCP server's tokens (RFC 9728 and RFC 8414). */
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
const CONFIGURE_ENDPOINTS =
  'Set "client_id", "auth_url" and "token_url" under its "oauth", or a token in its "headers".';

// The SDK's schemas require fields that a server with only the client credentials grant lacks.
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

type HttpReader = Pick<OAuthHttpClient, 'get'>;

type Metadata = z.infer<typeof metadataSchema>;

export interface OAuthDiscovery {
  readonly provider: AuthorizationServer;
  /** Absent when the endpoints are configured. */
  readonly metadata?: Metadata;
  readonly authorizationUrl?: string;
  readonly registrationUrl?: string;
  /** The scopes that the MCP server lists as supported. */
  readonly scopes?: string[];
}

export async function discoverOAuthServer(
  target: OAuthTarget,
  resourceMetadataUrl: string | undefined,
  http: HttpReader,
): Promise<OAuthDiscovery> {
  const { oauth } = target;
  if (!isHttpsOrLoopback(target.url)) {
    throw new CredentialError('A token must not travel over plain HTTP. Use an https "url".');
  }
  if (oauth.token_url) {
    return fromSettings(target, oauth.token_url);
  }
  const resourceMetadata = await readResourceMetadata(target, resourceMetadataUrl, http);
  const advertised = resourceMetadata?.authorization_servers ?? [];
  // An MCP 2025-03-26 server has no resource metadata, and is its own authorization server.
  const source =
    advertised.find((each) => each === oauth.issuer) ??
    advertised[0] ??
    oauth.issuer ??
    target.url.origin;
  const metadata = await readMetadata(checkUrl(target, source), http);
  checkIssuer(oauth.issuer ?? source, metadata.issuer);

  const aliases = target.tls?.cert ? metadata.mtls_endpoint_aliases : undefined;
  const checked = (url: string | undefined): string | undefined =>
    url && checkUrl(target, url).href;
  const tokenUrl = checkUrl(target, aliases?.token_endpoint ?? metadata.token_endpoint).href;
  const revocationUrl = checked(aliases?.revocation_endpoint ?? metadata.revocation_endpoint);
  const isAtIssuer = (url: string): boolean => isSameOrigin(url, metadata.issuer);
  const provider = {
    issuer: metadata.issuer,
    isIssuerProven: isAtIssuer(source) || [tokenUrl, revocationUrl ?? tokenUrl].every(isAtIssuer),
    tokenUrl,
    revocationUrl: oauth.revocation_url ?? revocationUrl,
    resource: chooseResource(target, resourceMetadata?.resource),
    resourceMetadataUrl,
  };
  // Any host can publish metadata that claims the configured issuer's name.
  if (!provider.isIssuerProven && (oauth.client_secret ?? oauth.private_key)) {
    throw new CredentialError(
      `${source} describes the issuer from another host, so the firewall does not send the client's credentials. ${CONFIGURE_ENDPOINTS}`,
    );
  }
  return {
    provider,
    metadata,
    authorizationUrl: checked(metadata.authorization_endpoint),
    registrationUrl: checked(metadata.registration_endpoint),
    scopes: resourceMetadata?.scopes_supported,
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
  http: HttpReader,
): Promise<z.infer<typeof resourceSchema> | undefined> {
  const { url, oauth } = target;
  const usual = [RESOURCE_METADATA + url.pathname.replace(/\/$/, ''), RESOURCE_METADATA];
  const first = named && checkUrl(target, URL.parse(named, url.href)?.href ?? named);
  const urls = [...new Set(usual)].map((path) => new URL(path, url));
  const resourceMetadata =
    (first && (await readFirst([first], resourceSchema, http))) ||
    (await readFirst(urls, resourceSchema, http));
  if (resourceMetadata && oauth.resource === undefined) {
    const { checkResourceAllowed } = await import('@modelcontextprotocol/client');
    const { resource } = resourceMetadata;
    // Without this check, a server could collect tokens that are meant for another.
    const resources = { requestedResource: url, configuredResource: resource };
    if (!URL.parse(resource) || !checkResourceAllowed(resources)) {
      throw new CredentialError(
        `It asks for tokens for ${JSON.stringify(resource)}, which is not its own URL. If that is right, set "resource" under its "oauth".`,
      );
    }
  }
  return resourceMetadata;
}

async function readMetadata(source: URL, http: HttpReader): Promise<Metadata> {
  const { buildDiscoveryUrls } = await import('@modelcontextprotocol/client');
  const urls = buildDiscoveryUrls(source).map(({ url }) => url);
  const metadata = await readFirst(urls, metadataSchema, http);
  if (!metadata) {
    throw new CredentialError(
      `${source.origin} publishes no OAuth metadata. ${CONFIGURE_ENDPOINTS}`,
    );
  }
  return metadata;
}

/** Tries every URL before it throws, since some servers answer an unknown path with a 500 or a redirect. */
async function readFirst<T>(
  urls: URL[],
  schema: z.ZodType<T>,
  http: HttpReader,
): Promise<T | undefined> {
  const errors: unknown[] = [];
  for (const url of urls) {
    try {
      const { status, fields } = await http.get(url);
      if (status >= 500) {
        throw new CredentialError(`${url.origin} answered HTTP ${status} for its OAuth metadata.`);
      }
      const document = status === 200 ? schema.safeParse(fields).data : undefined;
      if (document) {
        return document;
      }
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) {
    throw errors[0];
  }
  return undefined;
}

/** RFC 8414, section 3.3. An origin with and without a trailing slash counts as the same issuer. */
function checkIssuer(expected: string, issuer: string): void {
  const url = URL.parse(issuer);
  const isSameRoot = url?.pathname === '/' && url.href === new URL(expected).href;
  if (issuer !== expected && !isSameRoot) {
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

/** Guards against SSRF: a URL that a server chose must not lead into the local network. */
function checkUrl({ url: server, oauth }: OAuthTarget, text: string): URL {
  const url = URL.parse(text);
  const isAllowed =
    url &&
    (!isPrivateNetworkUrl(url) ||
      (isPrivateNetworkUrl(server) && isLoopbackUrl(url) === isLoopbackUrl(server)) ||
      (oauth.issuer !== undefined && isSameOrigin(text, oauth.issuer)));
  if (!url || !isHttpsOrLoopback(url) || !isAllowed) {
    throw new CredentialError(
      `Its OAuth metadata names ${JSON.stringify(text)}, which is not a public https URL. ${CONFIGURE_ENDPOINTS}`,
    );
  }
  return url;
}

function isSameOrigin(first: string, second: string): boolean {
  return new URL(first).origin === new URL(second).origin;
}
