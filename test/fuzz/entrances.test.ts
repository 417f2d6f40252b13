/** What is read on the way in, before any message. */
import { once } from 'node:events';
import { request, type RequestOptions } from 'node:http';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { connectToRunningDaemon } from '../../src/cli/shim/connect.js';
import { publishDaemonAddress } from '../../src/platform/home/address.js';
import { createFirewall } from '../support/firewall.js';
import { awkwardText, chunkSizes, inChunks, madeOf, seeded } from '../support/fuzz.js';
import { guardServer } from '../support/route.js';

/** Not `fetch`, which would tidy the path first. */
function statusOf(options: RequestOptions, authorization: string): Promise<number | undefined> {
  return new Promise((resolve, reject) => {
    request({ ...options, headers: { authorization } }, (response) => {
      resolve(response.resume().statusCode);
    })
      .on('error', reject)
      .end();
  });
}

/** A GET without a session gets this only once its token and its route are accepted. */
const ADMITTED = 405;

describe('the path of an HTTP agent', () => {
  it("admits a token to its own server's endpoint and to /mcp, and nowhere else", async () => {
    const { firewall, server, reconfigure } = await guardServer();
    await reconfigure({ servers: { up: server.config, other: server.config } });
    const token = await firewall.addAgent('narrow', '--server', 'up');
    const rest = madeOf(
      [...'///?.#\\;', 'up', '/up', 'other', '/other', '..', '%2F', '%', 'UP'],
      4,
    );

    const property = fc.asyncProperty(rest, async (tail) => {
      const path = `/mcp${tail}`;
      const status = await statusOf(
        { host: '127.0.0.1', port: firewall.port, path },
        `Bearer ${token}`,
      );
      const isOwn = ['/mcp', '/mcp/', '/mcp/up', '/mcp/up/'].includes(path.split('?')[0]!);
      expect(status === ADMITTED).toBe(isOwn);
      // A longer word than "mcp" is a path of the window's.
      if (!isOwn && !/^\w/.test(tail)) {
        expect([403, 404]).toContain(status);
      }
    });
    await fc.assert(property, { ...seeded(), examples: [['/up'], ['/other'], ['/other/../up']] });
  });
});

describe('Authorization', () => {
  it.each(['agent', 'control'])('opens the %s endpoint to its whole secret alone', async (door) => {
    const { firewall } = await guardServer();
    const { controlKey, controlSocket } = firewall.address;
    const isAgent = door === 'agent';
    const secret = isAgent ? await firewall.addAgent('fuzzed') : controlKey;
    const target = isAgent
      ? { host: '127.0.0.1', port: firewall.port, path: '/mcp/up' }
      : { socketPath: controlSocket, path: '/api/status' };
    const scheme = fc.constantFrom('Bearer ', 'bEARER ', 'Bearer', 'Basic ', '');
    const noise = madeOf([...' \t,="xé\u00a0', 'Bearer '], 2);
    const given = fc.constantFrom(secret, secret, secret.slice(1), secret.slice(0, -1), '');

    const property = fc.asyncProperty(fc.tuple(scheme, noise, given, noise), async (parts) => {
      // HTTP itself drops the blanks around a header's value.
      const header = parts.join('').replace(/^[ \t]+|[ \t]+$/g, '');
      const [first, ...others] = header.split(' ').filter(Boolean);
      const isRight = isAgent
        ? first?.toLowerCase() === 'bearer' && others.join(' ') === secret
        : header === `Bearer ${secret}`;
      const opened = isAgent ? ADMITTED : 200;
      expect(await statusOf(target, parts.join(''))).toBe(isRight ? opened : 401);
    });
    await fc.assert(property, { ...seeded(), examples: [[['Bearer ', '', secret, '']]] });
  });
});

describe("the daemon's welcome", () => {
  it('gives the shim its refusal, or all that follows it, however it is cut up', async () => {
    const { home, directory } = createFirewall({});
    const agentSocket = join(process.platform === 'win32' ? '\\\\?\\pipe' : '', directory, 's');
    const daemon = createServer();
    await once(daemon.listen(agentSocket), 'listening');
    onTestFinished(() => void daemon.close());
    publishDaemonAddress(home, {
      pid: 0,
      agentSocket,
      controlSocket: '',
      agentKey: '',
      controlKey: '',
    });
    const refusal = fc.option(awkwardText, { nil: undefined, freq: 2 });

    const property = fc.asyncProperty(
      refusal,
      awkwardText,
      chunkSizes,
      async (error, rest, sizes) => {
        const outcome = connectToRunningDaemon(home, { cwd: directory }).then(
          async (socket) => ({ rest: String(await buffer(socket!)) }),
          ({ message }: Error) => ({ error: message }),
        );
        const [shim] = (await once(daemon, 'connection')) as [Socket];
        // A shim that is refused hangs up.
        shim.on('error', () => undefined).resume();
        for (const chunk of inChunks(Buffer.from(`${JSON.stringify({ error })}\n${rest}`), sizes)) {
          shim.write(chunk);
          await nextTurn();
        }
        shim.end();
        expect(await outcome).toEqual(error === undefined ? { rest } : { error });
      },
    );
    await fc.assert(property, seeded());
  });
});
