import { authorize, recordFailure, type Permit } from '../enforcement/authorize.js';
import type { CallContext } from '../enforcement/call-context.js';
import { isProtocolCall, type Call } from '../enforcement/call.js';
import { complete } from '../enforcement/complete.js';
import type { Enforcement } from '../enforcement/enforcement.js';
import type { Redaction } from '../enforcement/guards/finding.js';
import { areInstructionsVisible, visibleToolFilter } from '../enforcement/guards/run-guards.js';
import { RefusalError } from '../enforcement/refusal.js';
import { arrayAt, stringAt } from '../platform/json/values.js';
import { LightAbortController } from '../platform/network/signal.js';
import { LARGE_MESSAGE_LENGTH, yieldToOtherCalls } from '../platform/yield.js';
import { InFlightLimit } from './backpressure.js';
import type { ConnectedAgent } from './connected-agent.js';
import type { AgentPeer, McpEndpoint, RequestContext } from './endpoint.js';
import type { ServerProcessOwners } from './process-owners.js';
import {
  announceListChanges,
  applyRedactions,
  checkStdioResponseSize,
  isErrorResponse,
  redactMessage,
  refusalReplyToAgent,
  reportApprovalProgress,
} from './replies.js';
import { CancellationError } from './rpc.js';
import { declaredCapabilitiesOf, toCall, toCallResult } from './to-call.js';
import type { ServerStateStore } from './upstream/server-state.js';
import { connectToolSource } from './upstream/tool-source.js';
import type { TransportFactory } from './upstream/transport-factory.js';
import { UpstreamServer } from './upstream/upstream.js';
import {
  createNotification,
  editMessage,
  withMessageId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from './wire/message.js';
import { editListItems } from './wire/pages.js';
import { isHandshakeMethod, isStatelessMessage, METHODS } from './wire/protocol.js';

export interface ServerProxyOptions {
  readonly enforcement: Enforcement;
  readonly transports: TransportFactory;
  readonly states: ServerStateStore;
  readonly processOwners: ServerProcessOwners;
}

/**
 * Stands between one agent connection and one server. Every message, in either direction, goes
 * through `authorize` before it is passed on, and every result through `complete`. Lists of tools
 * and instructions are first filtered here, by `filterOffer`.
 */
export class ServerProxy implements McpEndpoint {
  private readonly upstream: UpstreamServer;
  /** The part of a call's context that all calls share. */
  private readonly context: CallContext;
  private readonly closed = new LightAbortController();
  private readonly requests: Record<Call['from'], InFlightLimit>;
  private readonly notifications: InFlightLimit;
  /** Settles when the agent's latest notification is authorized, so that no request overtakes it. */
  private lastNotification: Promise<unknown> | undefined;
  private isInUse = false;

  constructor(
    { enforcement, transports, states, processOwners }: ServerProxyOptions,
    private readonly server: string,
    private readonly caller: ConnectedAgent,
    private readonly agent: AgentPeer,
  ) {
    const { config } = enforcement;
    const auditor = caller.createAuditor(enforcement);
    const limit = (from: Call['from'], what: string): InFlightLimit =>
      new InFlightLimit({
        what: `${what} server "${server}"`,
        limits: () => config.current.limits,
        backpressure: caller.backpressure[from],
      });
    this.requests = {
      agent: limit('agent', 'requests to'),
      server: limit('server', 'requests from'),
    };
    this.notifications = limit('agent', 'notifications to');
    this.context = {
      enforcement,
      auditor,
      profiles: () => this.upstream.profiles,
      serverFingerprint: () => states.of(server).fingerprint,
      closed: this.closed,
    };
    this.upstream = new UpstreamServer({
      name: server,
      config,
      transports,
      states,
      project: caller.project,
      agent: this.checkedPeer(agent),
      backpressure: caller.backpressure.server,
      onHandshake: ({ connection, request, revision, profiles }) => {
        if (config.current.servers.get(server)?.kind === 'stdio') {
          processOwners.note(caller, connection);
        }
        return auditor.handshake(this.toCall('agent', request), revision, profiles);
      },
      onInvalid: ({ envelope: { method }, refusal }) =>
        void auditor.rejected({ server, from: 'server', method }, refusal),
    });
  }

  async request(request: McpRequest, sender: RequestContext): Promise<McpResponse> {
    const { config, redactor } = this.context.enforcement;
    const context: CallContext = {
      signal: sender.signal,
      connect: () => connectToolSource(this.upstream, request, sender.paramHeaders),
      onHold: () =>
        reportApprovalProgress(request, sender.agent, config.current.approvals.hold_seconds),
      ...this.context,
    };
    const response = await this.relayRequest('agent', request, context, (permit) =>
      this.sendToServer(request, sender, permit),
    );
    if (response.text.length > LARGE_MESSAGE_LENGTH && isErrorResponse(response)) {
      await yieldToOtherCalls();
    }
    // Masking must not touch the id, which is the agent's own.
    return withMessageId(redactMessage(response, redactor), request.id);
  }

  notify(notification: McpNotification): void {
    const size = notification.text.length;
    const refusal = this.notifications.acquire(size);
    const call = this.toCall('agent', notification);
    if (refusal) {
      void recordFailure({ call, context: this.context }, refusal);
      return;
    }
    const connect: CallContext['connect'] = () => connectToolSource(this.upstream, notification);
    const isProtocol = isProtocolCall(call);
    const permit = authorize(call, isProtocol ? this.context : { ...this.context, connect });
    void this.relayNotification(permit, notification, (passed) =>
      this.upstream.notify(passed),
    ).finally(() => this.notifications.release(size));
    if (isProtocol) {
      this.lastNotification = Promise.allSettled([permit]).then(() => undefined);
    }
  }

  reconfigure(): void {
    this.upstream.reconfigure();
    if (this.isInUse) {
      this.agent.notify(createNotification('notifications/tools/list_changed'));
    }
  }

  close(cause: RefusalError): void {
    this.closed.abort(cause);
    this.upstream.close(cause);
  }

  /** The whole life of a request. Whatever goes wrong on the way, its sender gets an answer. */
  private async relayRequest(
    from: Call['from'],
    request: McpRequest,
    context: CallContext,
    send: (permit: Permit) => Promise<McpResponse>,
  ): Promise<McpResponse> {
    const call = this.toCall(from, request);
    const size = request.text.length;
    const refusal = this.requests[from].acquire(size);
    if (refusal) {
      await recordFailure({ call, context }, refusal);
      return refusalReplyToAgent(request, refusal);
    }
    try {
      if (from === 'agent') await this.lastNotification;
      const permit = await authorize(call, context);
      const [answer, result] = await run(permit, async () => {
        const response = await send(permit);
        return [response, toCallResult(call, request, response)] as const;
      });
      return applyRedactions(answer, await complete(permit, result));
    } catch (error) {
      return refusalReplyToAgent(request, RefusalError.from(error));
    } finally {
      this.requests[from].release(size);
    }
  }

  /** A notification has no id, so its sender cannot be told of a refusal. The log has it. */
  private async relayNotification(
    authorized: Promise<Permit>,
    notification: McpNotification,
    send: (passed: McpNotification) => Promise<void> | void,
  ): Promise<void> {
    try {
      const permit = await authorized;
      const { call } = permit;
      let redactions: Redaction[] = [];
      if (call.from === 'server' && call.method === 'notifications/tasks') {
        const result = await run(permit, () => toCallResult(call, notification, notification));
        redactions = await complete(permit, result);
      }
      await run(permit, () => send(applyRedactions(notification, redactions)));
    } catch {
      // `authorize`, `run` and `complete` have recorded why.
    }
  }

  private async sendToServer(
    request: McpRequest,
    sender: RequestContext,
    { call }: Permit,
  ): Promise<McpResponse> {
    const { config, killSwitch } = this.context.enforcement;
    this.isInUse ||= request.method === METHODS.listen;
    const answer = await this.upstream.request(request, {
      signal: sender.signal,
      paramHeaders: sender.paramHeaders,
      agent: this.checkedPeer(sender.agent),
      // The user may block while the call waits for a reconnect or for its next round.
      beforeSend: ({ method }) => killSwitch.check(call, method),
    });
    this.isInUse = true;
    const describesServer = isHandshakeMethod(request.method) || request.method === 'tools/list';
    const response =
      describesServer && !answer.error ? await this.filterOffer(call, request, answer) : answer;
    const limit = config.current.limits.max_stdio_response_bytes;
    const isStdio = this.caller.credentials.transport === 'stdio';
    return isStdio ? checkStdioResponseSize(response, this.server, limit) : response;
  }

  /** Takes the instructions and tools that this agent must not see out of a handshake or a list. */
  private async filterOffer(
    call: Call,
    request: McpRequest,
    answer: McpResponse,
  ): Promise<McpResponse> {
    const client = declaredCapabilitiesOf(await this.upstream.open(request), request);
    if (isHandshakeMethod(request.method)) {
      const text = stringAt(answer.result, 'instructions') ?? '';
      const isVisible = areInstructionsVisible(call, this.context.enforcement, client, text);
      return announceListChanges(
        isVisible ? answer : editMessage(answer, ['result', 'instructions'], undefined),
      );
    }
    const tools = arrayAt(answer.result, 'tools');
    const isVisible = visibleToolFilter(call, this.context, client, tools);
    const list = editListItems(answer, 'tools', (tool) => !isVisible(tool));
    // Another agent may be shown other tools, so no cache may share this list.
    return isStatelessMessage(request)
      ? editMessage(list, ['result', 'cacheScope'], '"private"')
      : list;
  }

  /** The agent as the server reaches it: what the server sends is authorized too. */
  private checkedPeer(agent: AgentPeer): AgentPeer {
    const { killSwitch, redactor } = this.context.enforcement;
    return {
      request: (request, signal) =>
        this.relayRequest('server', request, { signal, ...this.context }, async ({ call }) => {
          const answer = await agent.request(redactMessage(request, redactor), signal);
          // The answer is content on its way out, and the user may have blocked since the question.
          killSwitch.check(call);
          return answer;
        }),
      notify: (notification) => {
        if (notification.method === 'notifications/tools/list_changed') {
          this.upstream.forgetTools();
        }
        const permit = authorize(this.toCall('server', notification), this.context);
        void this.relayNotification(permit, notification, (passed) =>
          agent.notify(redactMessage(passed, redactor)),
        );
      },
    };
  }

  private toCall(from: Call['from'], message: McpRequest | McpNotification): Call {
    return toCall(this.caller, this.server, from, message);
  }
}

/** Runs a permitted call. If it fails or is cancelled, the log is told before this rejects. */
async function run<Result>(permit: Permit, work: () => Result | Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof CancellationError)) {
      await recordFailure(permit, error);
    } else if (permit.record) {
      permit.context.auditor.finish(permit.record, { outcome: 'cancelled' });
    }
    throw error;
  }
}
