import { Hono } from 'hono';
import type { LiveConfig } from '../../config/live.js';
import { firewallIssuerUrl } from './addresses.js';
import { AGENT_GRANT_TYPES } from './oauth2-server.js';

const RESOURCE_METADATA = '/.well-known/oauth-protected-resource';

/** RFC 9728 and RFC 8414. Anyone may ask, so the answers do not say which servers exist. */
export function oauthMetadataRoutes(config: LiveConfig): Hono {
  const app = new Hono();

  app.get(`${RESOURCE_METADATA}/mcp/:server?`, (context) =>
    context.json({
      resource: firewallIssuerUrl(context) + context.req.path.slice(RESOURCE_METADATA.length),
      resource_name: 'MCP Firewall',
      authorization_servers: [firewallIssuerUrl(context)],
      bearer_methods_supported: ['header'],
    }),
  );

  app.get('/.well-known/oauth-authorization-server', (context) => {
    const { dynamic_registration, client_domains } = config.current.agent_sign_in;
    const issuer = firewallIssuerUrl(context);
    return context.json({
      issuer,
      authorization_endpoint: `${issuer}/oauth/authorize`,
      token_endpoint: `${issuer}/oauth/token`,
      revocation_endpoint: `${issuer}/oauth/revoke`,
      registration_endpoint: dynamic_registration ? `${issuer}/oauth/register` : undefined,
      // A client that has a document prefers it to registering, so this is said only if one can pass.
      client_id_metadata_document_supported: client_domains.length > 0,
      response_types_supported: ['code'],
      grant_types_supported: AGENT_GRANT_TYPES,
      code_challenge_methods_supported: ['S256'],
      token_endpoint_auth_methods_supported: ['none'],
      revocation_endpoint_auth_methods_supported: ['none'],
      authorization_response_iss_parameter_supported: true,
    });
  });
  return app;
}
