import { startFirewall } from './firewall.js';
import { connectAgent } from './raw-agent.js';
import { startServer, TRANSPORTS, type Script, type TransportName } from './scripted-server.js';

/** Each transport of an agent with each transport of a server. */
export const PAIRINGS = TRANSPORTS.flatMap((from) => TRANSPORTS.map((to) => ({ from, to })));

export interface RouteOptions {
  readonly from?: TransportName;
  readonly to?: TransportName;
  readonly script?: Script;
  /** Added to the server's entry. */
  readonly entry?: object;
  /** Added to the config, which allows everything unless this says otherwise. */
  readonly config?: object;
  readonly env?: Record<string, string>;
}

/** A firewall in front of one scripted server, named `up`. */
export async function guardServer({ to = 'stdio', script, entry, config, env }: RouteOptions = {}) {
  const server = await startServer(to, script);
  const configWith = (changes?: object) => ({
    servers: { up: { ...server.config, ...entry } },
    policy: { default: 'allow' },
    ...config,
    ...changes,
  });
  const firewall = await startFirewall(configWith(), { env });
  const reconfigure = (changes: object) => firewall.writeConfig(configWith(changes));
  return { server, firewall, reconfigure };
}

/** The same, with an agent connected to it. */
export async function openRoute(options: RouteOptions = {}) {
  const guarded = await guardServer(options);
  return { ...guarded, agent: await connectAgent(guarded.firewall, options.from ?? 'stdio', 'up') };
}
