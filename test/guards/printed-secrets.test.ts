import { describe, expect, it } from 'vitest';
import { control } from '../support/control.js';
import { makeKeyPair } from '../support/keys.js';
import { connectAgent } from '../support/raw-agent.js';
import { guardServer } from '../support/route.js';

const { privateKey } = makeKeyPair('rsa', { modulusLength: 1024 });
const KEY = String(privateKey.export({ type: 'pkcs8', format: 'pem' })).trim();
const [HEADER = '', ...BODY] = KEY.split('\n').slice(0, -1);

/** All that the daemon's log and the window get when a server prints `text`, a few bytes at a time. */
async function shownOf(stream: string, text: string, env: object = {}): Promise<string> {
  const { firewall, server, reconfigure } = await guardServer();
  const { args, env: usual } = server.config as { args: string[]; env?: object };
  const script = `
    for (const chunk of process.env.PRINTED.match(/[^]{1,23}/g)) {
      await new Promise((resolve) => process.${stream}.write(chunk, resolve));
    }`;
  const preload = `--import=data:text/javascript,${encodeURIComponent(script)}`;
  const PRINTED = `${text}\nall is printed\n`;
  await reconfigure({
    servers: {
      up: { ...server.config, args: [preload, ...args], env: { ...usual, ...env, PRINTED } },
    },
  });
  await connectAgent(firewall, 'stdio', 'up');
  await expect.poll(() => firewall.output()).toContain('all is printed');
  const { body } = await control(firewall, 'GET /servers/up/stderr');
  expect(body.lines).toContain('all is printed');
  return firewall.output() + JSON.stringify(body);
}

describe.each(['stderr', 'stdout'])('what a server prints on %s', (stream) => {
  it('is shown without a private key, even one whose start is in a line too long to log', async () => {
    const logged = KEY.replace(/^/gm, '12:00:01 DEBUG ');
    const afterLongLine = [`${'.'.repeat(9000)}${HEADER}`, ...BODY].join('\n');
    const shown = await shownOf(stream, `${KEY}\n${logged}\n${afterLongLine}`);

    expect(shown).toContain('12:00:01 DEBUG [secret]');
    expect(BODY.filter((line) => shown.includes(line))).toEqual([]);
  });

  it('is shown without any line of a configured secret', async () => {
    const secret = 'correct horse\n  battery staple\nq7Zr';
    const shown = await shownOf(stream, `loaded ${secret}`, { APP_SECRET: secret });

    expect(shown).toContain('loaded [secret]');
    expect(shown).not.toMatch(/horse|battery|q7Zr/);
  });
});
