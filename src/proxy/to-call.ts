/** Translates MCP messages into the calls and results that enforcement takes. */
import type { CallOutcome } from '../audit/record.js';
import type { Call, Caller, CallResult } from '../enforcement/call.js';
import type { DeclaredClientCapabilities } from '../enforcement/guards/pins/pin-registry.js';
import { readJsonAt } from '../platform/json/json-text.js';
import { arrayAt, isObject, objectAt, stringAt, type JsonObject } from '../platform/json/values.js';
import type { UpstreamSession } from './upstream/sessions/upstream-session.js';
import { embeddedRequestsOf } from './wire/input-requests.js';
import {
  editMessage,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from './wire/message.js';
import { clientCapabilitiesOf, isStatelessMessage, METHODS } from './wire/protocol.js';

/** The methods whose answer or parameters tell the state of a task. */
const TASK_STATE_METHOD = /^(notifications\/)?tasks(\/get|\/result)?$/;

export function toCall(
  caller: Caller,
  server: string,
  from: Call['from'],
  message: McpRequest | McpNotification,
): Call {
  const { kind, method, params, text } = message;
  const tool = method === 'tools/call' ? stringAt(params, 'name') : undefined;
  const implies = from === 'agent' && isStatelessMessage(message) ? impliedBy(message) : undefined;
  const paramsText = readJsonAt(text, ['params']);
  return { caller, server, from, kind, method, tool, params, paramsText, implies };
}

/** What a client with a session would have had to send for the same effect. */
function impliedBy({ method, params }: McpRequest | McpNotification): Call['implies'] {
  const uris =
    method === METHODS.listen ? arrayAt(params, 'notifications', 'resourceSubscriptions') : [];
  return [
    { method: 'initialize', params: {} },
    ...uris.map((uri) => ({ method: 'resources/subscribe', params: { uri } })),
  ];
}

/** `carrier` is the answer to `message`, or `message` itself if that notifies of a task's state. */
export function toCallResult(
  call: Call,
  message: McpRequest | McpNotification,
  carrier: McpResponse | McpNotification,
): CallResult {
  const { caller, server } = call;
  const isAnswer = carrier.kind === 'response';
  const end = isAnswer ? outcomeOf(carrier) : ({ outcome: 'sent' } as const);
  const content = isAnswer ? [withoutState(carrier.result), carrier.error] : carrier.params;
  if (isAnswer && call.from === 'server') {
    return { content, ...end };
  }
  const embeddedRequests = embeddedRequestsOf(carrier).map(([key, request]) => {
    const embedded: Call = { ...toCall(caller, server, 'server', request), kind: 'embedded' };
    return [key, embedded] as const;
  });
  let followUp: Call | undefined;
  if (end.outcome === 'input-required' && isStatelessMessage(message)) {
    const state = readJsonAt(carrier.text, ['result', 'requestState']);
    const repeated = editMessage(message, ['params', 'requestState'], state);
    followUp = toCall(caller, server, 'agent', repeated);
  }
  return { content, embeddedRequests, task: taskOf(call, carrier), followUp, ...end };
}

/** A server's `requestState` is often a signed token. It comes back as it went, unread by the model. */
function withoutState(result: JsonObject): JsonObject {
  return 'requestState' in result ? { ...result, requestState: undefined } : result;
}

function outcomeOf({ result, error }: McpResponse): { outcome: CallOutcome; detail?: string } {
  if (error) {
    return { outcome: 'error', detail: stringAt(error, 'message') };
  }
  if (result.resultType === 'input_required') {
    return { outcome: 'input-required' };
  }
  if (createdTask(result) !== undefined) {
    return { outcome: 'task' };
  }
  return { outcome: result.isError === true ? 'tool-error' : 'ok' };
}

/** The id of the task that a result announces in place of itself, in either revision's shape. */
function createdTask(result: JsonObject): string | undefined {
  return result.resultType === 'task'
    ? stringAt(result, 'taskId')
    : stringAt(result, 'task', 'taskId');
}

function taskOf(call: Call, carrier: McpResponse | McpNotification): CallResult['task'] {
  const { method, params } = call;
  if (!TASK_STATE_METHOD.test(method)) {
    const id = carrier.kind === 'response' ? createdTask(carrier.result) : undefined;
    return id === undefined ? undefined : { id, isNew: true };
  }
  // `tasks/result` answers with the task's result itself. The others hold it in the task's state.
  const state: JsonObject = carrier.kind === 'response' ? carrier.result : carrier.params;
  const { result, error } =
    method === 'tasks/result' && carrier.kind === 'response' ? carrier : state;
  const task = { id: stringAt(params, 'taskId') ?? '', isNew: false };
  if (isObject(error)) {
    return { ...task, outcome: 'error' };
  }
  return isObject(result)
    ? { ...task, outcome: result.isError === true ? 'tool-error' : 'ok' }
    : task;
}

const sessionCapabilities = new WeakMap<McpRequest, DeclaredClientCapabilities>();

/** A stateless request declares its own. Any other has those of the session's handshake. */
export function declaredCapabilitiesOf(
  { handshake: { agentRequest } }: UpstreamSession,
  message: McpRequest | McpNotification,
): DeclaredClientCapabilities {
  if (message.kind === 'request' && isStatelessMessage(message)) {
    return declaredIn(message);
  }
  const capabilities = sessionCapabilities.get(agentRequest) ?? declaredIn(agentRequest);
  sessionCapabilities.set(agentRequest, capabilities);
  return capabilities;
}

/** Servers offer tools by what a client can do. The details of a capability are left out. */
function declaredIn(source: McpRequest): DeclaredClientCapabilities {
  const hasSession = !isStatelessMessage(source);
  const declared = hasSession
    ? objectAt(source.params, 'capabilities')
    : clientCapabilitiesOf(source);
  const inner = (name: string): string[] =>
    Object.keys(objectAt(declared, name)).map((key) => `${name}.${key}`);
  const names = [
    ...Object.keys(declared),
    ...['elicitation', 'sampling', 'extensions', 'experimental'].flatMap(inner),
  ];
  return { capabilities: names.sort().join(' '), hasSession };
}
