import { describe, expect, it } from 'vitest';
import { oauthSchema } from '../../config/oauth-schema.js';
import { discoverOAuthServer } from './discovery.js';

const SERVER = 'https://mcp.example/mcp';
const ISSUER = 'https://auth.example';
const OUT_OF_REACH = [
  'https://127.0.0.1',
  'http://localhost:8080',
  'https://app.localhost.',
  'https://2130706433',
  'https://0.0.0.0',
  'https://[::1]',
  'https://[::ffff:10.0.0.1]',
  'https://[fd00::1]',
  'https://10.1.2.3',
  'https://192.168.0.1',
  'https://169.254.1.1',
  'http://auth.example',
  'file:///etc/hosts',
  'javascript:void(0)',
];

interface World {
  readonly server?: string;
  readonly named?: string;
  readonly issuer?: string;
  readonly metadata?: object;
  readonly oauth?: object;
}

/** The documents come from memory: nothing is dialled. */
function discoverIn({ server = SERVER, named, issuer = ISSUER, metadata, oauth = {} }: World) {
  const asked: string[] = [];
  const get = ({ origin, pathname }: URL) => {
    asked.push(origin);
    const fields = pathname.includes('protected-resource')
      ? { resource: server, authorization_servers: [issuer] }
      : { issuer, token_endpoint: `${issuer}/token`, ...metadata };
    return Promise.resolve({ status: 200, fields });
  };
  const url = new URL(server);
  const target = { name: 'up', url, oauth: oauthSchema.parse(oauth), tls: undefined };
  return { asked, found: discoverOAuthServer(target, named, { get }) };
}

describe('discovery', () => {
  it.each(OUT_OF_REACH)(
    'is not steered to %s by anything that a public server says',
    async (url) => {
      const endpoints = ['token', 'authorization', 'registration', 'revocation'];
      const worlds = [
        { named: url },
        { issuer: url },
        ...endpoints.map((kind) => ({ metadata: { [`${kind}_endpoint`]: url } })),
      ];

      for (const world of worlds) {
        const { asked, found } = discoverIn(world);
        await expect(found).rejects.toThrow('not a public https URL');
        expect(asked.filter((origin) => !['https://mcp.example', ISSUER].includes(origin))).toEqual(
          [],
        );
      }
    },
  );

  it('lets a private server name its network, and not this machine', async () => {
    const server = 'https://10.0.0.1/mcp';

    expect((await discoverIn({ server, issuer: 'https://10.0.0.2' }).found).provider.issuer).toBe(
      'https://10.0.0.2',
    );
    await expect(discoverIn({ server, issuer: 'http://127.0.0.1' }).found).rejects.toThrow(
      'not a public',
    );
  });

  it('goes to a private issuer that the user has named', async () => {
    const issuer = 'https://10.0.0.2/realms/r';

    const { provider } = await discoverIn({ issuer, oauth: { issuer } }).found;

    expect(provider.tokenUrl).toBe(`${issuer}/token`);
  });

  it('seeks no token for a server over plain HTTP', async () => {
    await expect(discoverIn({ server: 'http://mcp.example/mcp' }).found).rejects.toThrow(
      'plain HTTP',
    );
  });

  it("does not let a stranger's document have the secret sent to its revocation endpoint", async () => {
    const { found } = discoverIn({
      issuer: 'https://stranger.example',
      metadata: {
        issuer: ISSUER,
        token_endpoint: `${ISSUER}/token`,
        revocation_endpoint: 'https://stranger.example/revoke',
      },
      oauth: { issuer: ISSUER, client_id: 'app', client_secret: 'secret' },
    });

    await expect(found).rejects.toThrow("does not send the client's credentials");
  });
});
