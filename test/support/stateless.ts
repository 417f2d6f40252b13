/** Agents and scripted servers of either era: `old` opens a session, `new` speaks 2026-07-28. */
import { randomUUID } from 'node:crypto';
import { writeJsonAt } from '../../src/platform/json/json-text.js';
import { startFirewall, type TestFirewall } from './firewall.js';
import { HttpAgent, openAgent, RawAgent, type AgentOptions } from './raw-agent.js';
import {
  greeting,
  startServer,
  TRANSPORTS,
  type Handler,
  type Script,
  type ScriptedServer,
  type TransportName,
} from './scripted-server.js';
import { toText, type Json, type Received } from './transcript.js';

export const ERAS = ['old', 'new'] as const;
export type Era = (typeof ERAS)[number];

/** Each era of an agent with each era of a server. */
export const ERA_PAIRS = ERAS.flatMap((agentEra) =>
  ERAS.map((serverEra) => ({ agentEra, serverEra })),
);
/** Each era on each transport. */
export const KINDS = ERAS.flatMap((era) => TRANSPORTS.map((transport) => ({ era, transport })));

export const STATELESS = '2026-07-28';
export const REVISION = 'io.modelcontextprotocol/protocolVersion';
export const CAPABILITIES = 'io.modelcontextprotocol/clientCapabilities';
export const SUBSCRIPTION = 'io.modelcontextprotocol/subscriptionId';
export const TASKS = 'io.modelcontextprotocol/tasks';
export const LISTEN = 'subscriptions/listen';
export const ACKNOWLEDGED = 'notifications/subscriptions/acknowledged';

const CAN_ANSWER = { sampling: {}, elicitation: { form: {}, url: {} }, roots: {} };
const OFFERS_ALL = {
  tools: { listChanged: true },
  prompts: { listChanged: true },
  resources: { listChanged: true, subscribe: true },
  completions: {},
};

/** Adds to each message what the revision requires, and leaves the rest of its text alone. */
export class StatelessAgent extends RawAgent {
  override readonly messages: Received[];

  constructor(
    readonly plain: RawAgent,
    private readonly capabilities: object,
  ) {
    super();
    this.messages = plain.messages;
  }

  /** `init` counts only over HTTP. Its headers replace the ones that mirror the body. */
  async send(message: string | object, init: RequestInit = {}): Promise<Response | undefined> {
    let text = toText(message);
    text = writeJsonAt(text, ['params', '_meta', REVISION], `"${STATELESS}"`);
    text = writeJsonAt(text, ['params', '_meta', CAPABILITIES], JSON.stringify(this.capabilities));
    if (!(this.plain instanceof HttpAgent)) {
      await this.plain.send(text);
      return undefined;
    }
    const { method, params } = JSON.parse(text);
    const name = params.name ?? params.uri ?? params.taskId;
    const headers = {
      'mcp-protocol-version': STATELESS,
      'mcp-method': method,
      ...(typeof name === 'string' && { 'mcp-name': name }),
      ...init.headers,
    };
    return this.plain.send(text, { ...init, headers });
  }

  /** Resolves with the acknowledgement. */
  async listen(notifications: object, id: string = randomUUID()): Promise<Received> {
    await this.send({ id, method: LISTEN, params: { notifications } });
    return this.waitFor(({ params, id: answered }) =>
      [params?._meta?.[SUBSCRIPTION], answered].includes(id),
    );
  }
}

export interface EraAgentOptions extends AgentOptions {
  readonly transport?: TransportName;
  readonly capabilities?: object;
}

export async function statelessAgent(
  firewall: TestFirewall,
  server?: string,
  { transport = 'stdio', capabilities = CAN_ANSWER, ...options }: EraAgentOptions = {},
): Promise<StatelessAgent> {
  return new StatelessAgent(await openAgent(firewall, transport, server, options), capabilities);
}

/** An agent that has shaken hands as its era does. */
export async function agentOf(
  era: Era,
  firewall: TestFirewall,
  server?: string,
  options: EraAgentOptions = {},
): Promise<RawAgent> {
  const { transport = 'stdio', capabilities = CAN_ANSWER } = options;
  if (era === 'new') {
    const agent = await statelessAgent(firewall, server, options);
    await agent.request('server/discover');
    return agent;
  }
  const agent = await openAgent(firewall, transport, server, options);
  await agent.initialize({ capabilities });
  if (agent instanceof HttpAgent) {
    await agent.listen();
  }
  return agent;
}

/** Makes a call in either era, and gives each question on the way the answer that `reply` has. */
export async function callAndAnswer(
  agent: RawAgent,
  params: object,
  reply: (question: Json) => object,
): Promise<Received> {
  if (agent instanceof StatelessAgent) {
    let answer = await agent.request('tools/call', params);
    while (answer.result?.resultType === 'input_required') {
      const { inputRequests = {}, requestState } = answer.result;
      const inputResponses = Object.fromEntries(
        Object.entries(inputRequests).map(([key, question]) => [key, reply(question)]),
      );
      answer = await agent.request('tools/call', { ...params, inputResponses, requestState });
    }
    return answer;
  }
  const seen = new Set(agent.messages);
  const id = randomUUID();
  void agent.send({ id, method: 'tools/call', params });
  for (;;) {
    const next = await agent.waitFor((message) =>
      message.method ? 'id' in message && !seen.has(message) : message.id === id,
    );
    if (!next.method) {
      return next;
    }
    seen.add(next);
    await agent.send({ id: next.id, result: reply(next) });
  }
}

export function discovery(extra: object = {}): Handler {
  return () => ({
    resultType: 'complete',
    supportedVersions: [STATELESS],
    capabilities: OFFERS_ALL,
    ttlMs: 0,
    cacheScope: 'public',
    ...extra,
  });
}

/** Answers with an error, given as an object or as JSON text. */
export function failWith(error: object | string): Handler {
  const text = typeof error === 'string' ? error : JSON.stringify(error);
  return ({ id }, { send }) => send(`{"jsonrpc":"2.0","id":${JSON.stringify(id)},"error":${text}}`);
}

export interface EraServer extends ScriptedServer {
  /** Sends a notification as the era does: on the session, or on each listen that asked for it. */
  announce(method: string, params?: Json): void;
}

/** A scripted server that speaks one era alone. `hello` is added to its answer to the handshake. */
export async function serverOf(
  era: Era,
  transport: TransportName,
  script: Script = {},
  hello: object = {},
): Promise<EraServer> {
  if (era === 'old') {
    const server = await startServer(transport, {
      initialize: greeting({ capabilities: OFFERS_ALL, ...hello }),
      'resources/subscribe': () => ({}),
      'resources/unsubscribe': () => ({}),
      ...script,
    });
    const announce = (method: string, params?: object) => server.broadcast({ method, params });
    return Object.assign(server, { announce });
  }
  const listens: EraServer['announce'][] = [];
  const server = await startServer(transport, {
    initialize: undefined,
    ping: undefined,
    'server/discover': discovery(hello),
    [LISTEN]: ({ id, params: { notifications } }, { send }) => {
      const _meta = { [SUBSCRIPTION]: id };
      send({ method: ACKNOWLEDGED, params: { _meta, notifications } });
      listens.push((method, params) => {
        const isWanted =
          notifications[`${method.split('/')[1]}ListChanged`] && method.endsWith('/list_changed');
        const named = [notifications.resourceSubscriptions, notifications.taskIds].flat();
        if (isWanted || named.includes(params?.uri ?? params?.taskId ?? '')) {
          send({ method, params: { ...params, _meta } });
        }
      });
    },
    ...script,
  });
  const announce = (method: string, params?: object) =>
    listens.forEach((listen) => listen(method, params));
  return Object.assign(server, { announce });
}

/** A firewall in front of these servers. It allows everything unless `config` says otherwise. */
export async function guard(servers: Record<string, ScriptedServer>, config: object = {}) {
  const configWith = (changes: object, present = servers) => ({
    servers: Object.fromEntries(
      Object.entries(present).map(([name, server]) => [name, server.config]),
    ),
    policy: { default: 'allow' },
    ...config,
    ...changes,
  });
  const firewall = await startFirewall(configWith({}));
  const reconfigure = (changes: object, present?: typeof servers) =>
    firewall.writeConfig(configWith(changes, present));
  return { firewall, reconfigure };
}

/** The part of a config that allows all but what one rule, named `no`, matches. */
export function denying(...criteria: object[]): object {
  return { policy: { default: 'allow', rules: [{ name: 'no', deny: { and: criteria } }] } };
}

export function textOf({ result, error }: Received): string {
  return error?.message ?? result.content?.[0].text;
}
