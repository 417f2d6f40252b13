import type { CallOutcome } from '../audit/record.js';
import { readJsonAt } from '../platform/json/json-text.js';
import type { JsonObject } from '../platform/json/values.js';
import { isProtocolMessage } from '../policy/protocol-messages.js';

/** The agent that a call comes from or goes to. */
export interface Caller {
  readonly name: string;
  /** Whether a token proved the name. Otherwise the agent only claimed it. */
  readonly isVerified: boolean;
  /** The name that the agent's client software reported. */
  readonly client?: string;
  /** The agent's working directory. */
  readonly project?: string;
  /** Set for the window, which lists hidden tools too. Its calls are checked like any other. */
  readonly seesAllTools?: boolean;
}

/** An action that an agent or a server asks for, as the rules, the guards and the log see it. */
export interface Call {
  readonly caller: Caller;
  readonly server: string;
  readonly from: 'agent' | 'server';
  /** Only a request gets a result. An embedded request travels inside another call's result. */
  readonly kind: 'request' | 'notification' | 'embedded';
  readonly method: string;
  /** The server's own name for the tool of a `tools/call`. */
  readonly tool?: string;
  readonly params: JsonObject;
  /** `params` as the JSON text that came, in which large numbers keep their digits. */
  readonly paramsText?: string;
  /** Other requests that this one amounts to. The rules must not deny any of them. */
  readonly implies?: readonly Pick<Call, 'method' | 'params'>[];
}

/** What came back for a call. */
export interface CallResult {
  readonly outcome: CallOutcome;
  /** The message of an error, for the log. */
  readonly detail?: string;
  /** The JSON values that the receiver will read. */
  readonly content: unknown;
  /** The requests for input that the result holds, by their keys. */
  readonly embeddedRequests?: readonly (readonly [key: string, request: Call])[];
  /** The task that the call started or asked about. `outcome` is set if its result is delivered. */
  readonly task?: { readonly id: string; readonly isNew: boolean; readonly outcome?: CallOutcome };
  /** The call by which the agent will go on, if the server needs input first. */
  readonly followUp?: Call;
}

/** Whether it is a handshake, a list, a ping or the like. Those pass unless a `deny` rule matches. */
export function isProtocolCall({ method, kind }: Call): boolean {
  return isProtocolMessage(method, kind === 'notification');
}

/** A tool's arguments, or the parameters of any other method, as JSON text. */
export function callArgumentsText({ tool, paramsText }: Call): string | undefined {
  return tool === undefined ? paramsText : readJsonAt(paramsText ?? '{}', ['arguments']);
}
