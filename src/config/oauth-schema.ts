/** A server's `oauth:` and `tls:`, and what a profile can require of them. */
import { z } from 'zod';
import { isHttpsOrLoopback, isLoopbackUrl } from '../platform/network/addresses.js';
import { addZodFinding } from '../policy/syntax/findings.js';
import {
  eitherSchema,
  nullAsEmpty,
  oneOf,
  oneOrMore,
  strictMapping,
} from '../policy/syntax/shapes.js';
import { filePathSchema, variableTextSchema, withoutVariablesSchema } from './value-schemas.js';

const GRANTS = ['authorization_code', 'client_credentials', 'id_jag'] as const;
const ALGORITHMS = [
  'ES256',
  'ES384',
  'ES512',
  'RS256',
  'RS384',
  'RS512',
  'PS256',
  'EdDSA',
] as const;
const CLIENT_AUTH_METHODS = [
  'none',
  'client_secret_basic',
  'client_secret_post',
  'private_key_jwt',
  'tls_client_auth',
] as const;

export type OAuthGrantType = (typeof GRANTS)[number];
export type ClientAuthMethod = (typeof CLIENT_AUTH_METHODS)[number];

export const clientAuthMethodSchema = oneOf(CLIENT_AUTH_METHODS);

/** The protocol depends on these, so extra parameters may not replace them. */
const OWN_PARAMETERS = new Set(
  [
    'client_assertion client_assertion_type client_id client_secret code code_challenge',
    'code_challenge_method code_verifier grant_type redirect_uri refresh_token resource',
    'response_type scope state',
  ].flatMap((names) => names.split(' ')),
);

function urlWhere(test: (url: URL) => boolean, error: string): z.ZodString {
  return z.string().refine((text) => URL.parse(text) !== null && test(new URL(text)), { error });
}

export const secureUrlSchema = urlWhere(
  isHttpsOrLoopback,
  'Expected an https URL, or an http one on this machine.',
);

export const redirectUriSchema = urlWhere(
  (url) => url.protocol === 'http:' && isLoopbackUrl(url),
  'Expected an http URL on this machine, such as http://localhost:7412/callback.',
);

const isList = (input: unknown): boolean => typeof input !== 'string';
export const scopesSchema = eitherSchema(z.string(), z.array(z.string()), isList).transform(
  (given) => [given].flat().flatMap((scopes) => scopes.match(/\S+/g) ?? []),
);

const parameterName = z.string().refine((name) => !OWN_PARAMETERS.has(name), {
  error:
    'The firewall sets this parameter itself, or from another key of this section. Remove it here.',
});
const parameters = z.record(parameterName, withoutVariablesSchema(variableTextSchema));
export const oauthParamsSchema = nullAsEmpty(parameters, {});

export const tlsSchema = strictMapping({
  cert: filePathSchema.optional(),
  key: filePathSchema.optional(),
  ca: filePathSchema.optional(),
}).refine(({ cert, key }) => (cert === undefined) === (key === undefined), {
  error: 'Give both "cert" and "key". If one file holds both, name it twice.',
});

/** For `id_jag` where no user signs in, and something else supplies the ID token. */
const idpSchema = strictMapping({
  token_url: secureUrlSchema,
  client_id: withoutVariablesSchema(z.string().min(1)),
  client_secret: variableTextSchema.min(1).optional(),
  id_token: variableTextSchema.min(1),
});

export const oauthSchema = strictMapping({
  grant: oneOf(GRANTS).default('authorization_code'),
  scopes: scopesSchema.optional(),
  client_id: withoutVariablesSchema(variableTextSchema.min(1)).optional(),
  client_secret: variableTextSchema.min(1).optional(),
  client_metadata_url: urlWhere(
    ({ protocol, pathname }) => protocol === 'https:' && pathname !== '/',
    'Expected an https URL with a path.',
  ).optional(),
  private_key: variableTextSchema.min(1).optional(),
  key_id: z.string().optional(),
  signing_algorithm: oneOf(ALGORITHMS).optional(),
  auth_style: oneOf(['header', 'params']).optional(),
  auth_url: secureUrlSchema.optional(),
  token_url: secureUrlSchema.optional(),
  revocation_url: secureUrlSchema.optional(),
  issuer: secureUrlSchema.optional(),
  resource: z
    .union([z.string().min(1), z.literal(false)], {
      error: 'Expected a URI, or false to send none.',
    })
    .optional(),
  redirect_uri: redirectUriSchema.optional(),
  auth_params: oauthParamsSchema,
  token_params: oauthParamsSchema,
  idp: idpSchema.optional(),
  tls: tlsSchema.optional(),
}).superRefine((oauth, context) => {
  const isInteractive = oauth.grant === 'authorization_code';
  const isEnterprise = oauth.grant === 'id_jag';
  const hasOtherClient = isInteractive || (isEnterprise && oauth.client_metadata_url !== undefined);
  const needsClient =
    !hasOtherClient || Boolean(oauth.client_secret ?? oauth.private_key ?? oauth.token_url);
  const failIf = (condition: unknown, message: string): void => {
    if (condition) {
      addZodFinding(context, { path: [], message });
    }
  };
  failIf(needsClient && !oauth.client_id, 'These settings need a "client_id".');
  failIf(oauth.idp && !isEnterprise, '"idp" is for "grant: id_jag".');
  failIf(
    isEnterprise && oauth.token_url && !oauth.issuer,
    'With "token_url", this grant needs the "issuer" that it is addressed to.',
  );
  failIf(
    oauth.client_secret && oauth.private_key,
    'Give "client_secret" or "private_key", not both.',
  );
  failIf(
    (oauth.key_id ?? oauth.signing_algorithm) && !oauth.private_key,
    '"key_id" and "signing_algorithm" need a "private_key".',
  );
  failIf(
    isInteractive && !oauth.auth_url !== !oauth.token_url,
    'Give both "auth_url" and "token_url", or neither.',
  );
});

export const profileRequirementsSchema = strictMapping({
  https: z.boolean().optional(),
  issuer: oneOrMore(secureUrlSchema).optional(),
  grant: oneOrMore(oneOf(GRANTS)).optional(),
  client_auth: oneOrMore(clientAuthMethodSchema).optional(),
  max_scopes: scopesSchema.optional(),
  min_mcp_version: z.iso
    .date({ error: 'Expected an MCP protocol version, such as 2025-06-18.' })
    .optional(),
});

export type OAuthConfig = Readonly<z.output<typeof oauthSchema>>;
export type TlsConfig = Readonly<z.output<typeof tlsSchema>>;
export type ProfileRequirements = Readonly<z.output<typeof profileRequirementsSchema>>;

/** What applies to a server that asks for OAuth and has no `oauth:` of its own. */
export const DEFAULT_OAUTH_CONFIG: OAuthConfig = oauthSchema.parse({});
