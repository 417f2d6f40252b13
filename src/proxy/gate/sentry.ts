import { shortenText } from '../../audit/shorten.js';
import type { LiveConfig } from '../../config/live.js';
import type { ServerConfig } from '../../config/schema.js';
import type { Redactor } from '../../credentials/redactor.js';
import { Recorded, unrecordable, type CallAuditor } from '../../enforcement/call-auditor.js';
import { argumentsOf, type Subject } from '../../enforcement/call.js';
import { deniedByGuards } from '../../enforcement/denial.js';
import { findServer } from '../../enforcement/find-server.js';
import { flowLabelsOf } from '../../enforcement/guards/flows/labels.js';
import type { GuardFinding } from '../../enforcement/guards/guard.js';
import { PinCheck } from '../../enforcement/guards/pins.js';
import { stringsIn } from '../../enforcement/guards/pins/definitions.js';
import type { Metered } from '../../enforcement/guards/rate-limits.js';
import type { GuardState } from '../../enforcement/guards/table.js';
import { Refusal } from '../../enforcement/refusal.js';
import { UNKNOWN } from '../../policy/facts.js';
import type { ConnectedAgent } from '../connected-agent.js';
import type { Link } from '../upstream/links/link.js';
import { mapStrings, readJson } from '../wire/json-text.js';
import {
  edit,
  type JsonObject,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { isHandshake } from '../wire/stateless.js';

const EXCERPT_LENGTH = 200;
const STATE = ['result', 'requestState'];

export interface SentryServices {
  readonly config: LiveConfig;
  readonly guards: GuardState;
  readonly redactor: Redactor;
}

/** Applies the guards to what passes between one agent and one server. */
export class Sentry {
  private readonly pinCheck: PinCheck;

  constructor(
    private readonly services: SentryServices,
    private readonly name: string,
    private readonly caller: ConnectedAgent,
    private readonly journal: CallAuditor,
  ) {
    this.pinCheck = new PinCheck(services.guards.pins, name, services.redactor);
  }

  private get server(): ServerConfig {
    return findServer(this.services.config, this.name);
  }

  needsDefinition({ tool }: Subject): boolean {
    return tool !== undefined && this.server.guards.flows !== 'off';
  }

  /** Gathers what takes time. The function that it gives is the guards' verdict at the moment it is called. */
  async prepare(subject: Subject, link: Link | undefined): Promise<() => GuardFinding[]> {
    const { pins } = this.server.guards;
    const isPinned = link && subject.tool !== undefined && pins !== 'off';
    const checkPins = isPinned
      ? await this.pinCheck.prepare(link, subject.message).catch(explainStoreFault)
      : undefined;
    return () => {
      const { rates } = this.services.guards;
      const ofAgent =
        subject.from === 'agent'
          ? [...this.checkArguments(subject), ...this.checkFlow(subject)]
          : [];
      const ofPins = checkPins && pins !== 'off' ? checkPins(pins) : [];
      return [
        ...ofPins,
        ...ofAgent,
        ...rates.check(this.server.guards.rateLimits, this.metered(subject)),
      ];
    };
  }

  /** The call is going ahead. */
  count(subject: Subject): void {
    this.services.guards.rates.count(this.server.guards.rateLimits, this.metered(subject));
  }

  /** Every mode notes a change. `ask` shows a changed tool, but instructions have no call to ask about. */
  withhold(link: Link, request: Request, response: Response): Response {
    const { pins } = this.server.guards;
    if (pins === 'off') {
      return response;
    }
    const isGreeting = isHandshake(request.method);
    const filtered = isGreeting
      ? this.pinCheck.filterGreeting(link, request, response)
      : this.pinCheck.filterList(link, request, response);
    const isWithheld = pins === 'deny' || (pins === 'ask' && isGreeting);
    return isWithheld && !this.caller.credentials.seesAllTools ? filtered : response;
  }

  /** For content on its way to the agent. It now counts as read, and may hold a secret. */
  async screen<M extends Response | Notification>(subject: Subject, content: M): Promise<M> {
    const { redactor } = this.services;
    const mode = this.server.guards.secrets.results;
    const payload =
      content.kind === 'response' ? [withoutState(content.result), content.error] : content.params;
    const kinds = mode === 'off' ? [] : redactor.find(stringsIn(payload));
    if (kinds.length > 0) {
      const text = `The result holds ${kinds.join(' and ')}${mode === 'redact' ? ', which was masked' : ''}.`;
      const finding: GuardFinding = {
        guard: 'secrets',
        code: 'secret-in-result',
        mode: mode === 'deny' ? mode : 'log',
        text,
      };
      await this.journal.found(subject, finding);
      if (mode === 'deny') {
        throw new Recorded(
          deniedByGuards(
            { decision: 'deny', rules: [], reasons: [] },
            [finding],
            subject,
            'ran, and its result was withheld',
          ),
        );
      }
    }
    this.noteRead(subject);
    if (kinds.length === 0 || mode !== 'redact') {
      return content;
    }
    const masked = edit(content, [], mapStrings(content.text, redactor.masker()));
    const state = readJson(content.text, STATE);
    return state === undefined ? masked : edit(masked, STATE, state);
  }

  private checkArguments({ message: { params } }: Subject): GuardFinding[] {
    const mode = this.server.guards.secrets.arguments;
    const kinds =
      mode === 'off' ? [] : this.services.redactor.find(stringsIn(withoutState(params)));
    if (mode === 'off' || kinds.length === 0) {
      return [];
    }
    return [
      {
        guard: 'secrets',
        code: 'secret-in-arguments',
        mode,
        text: `The arguments hold ${kinds.join(' and ')}.`,
      },
    ];
  }

  /** Any request can carry content out: a resource's URI and a prompt's arguments too. */
  private checkFlow({ tool, annotations = {} }: Subject): GuardFinding[] {
    const { server, services, caller } = this;
    return flowLabelsOf(server, tool, annotations).includes('outbound')
      ? services.guards.flows.check(caller.name, server.guards.flows, annotations === UNKNOWN)
      : [];
  }

  /** With flows off for a server, nothing that is sent to it asks, and nothing that is read from it counts. */
  private noteRead(subject: Subject): void {
    const { tool, message, annotations = {} } = subject;
    const { server, services } = this;
    const labels = server.guards.flows === 'off' ? [] : flowLabelsOf(server, tool, annotations);
    for (const label of labels.filter((each) => each !== 'outbound')) {
      const masked = mapStrings(argumentsOf(subject) ?? '{}', services.redactor.masker());
      const name = shortenText(services.redactor.mask(tool ?? message.method), EXCERPT_LENGTH);
      const read = {
        server: server.name,
        name,
        label,
        excerpt: shortenText(masked, EXCERPT_LENGTH),
      };
      services.guards.flows.note(this.caller.name, read);
    }
  }

  private metered({ server, tool, message }: Subject): Metered {
    return { agent: this.caller.name, server, tool: tool ?? message.method };
  }
}

/** A server's `requestState` is often a signed token. It comes back as it went, unread by the model. */
function withoutState(fields: JsonObject): JsonObject {
  return 'requestState' in fields ? { ...fields, requestState: undefined } : fields;
}

/** The pins share the log's database, so a first sight may be the first to meet its fault. */
function explainStoreFault(error: unknown): never {
  throw error instanceof Refusal ? error : unrecordable(error);
}
