import type { Desk } from '../../approvals/desk.js';
import type { LiveConfig } from '../../config/live.js';
import {
  decide,
  isAlwaysDenied,
  isHousekeeping,
  type Facts,
  type Verdict,
} from '../../policy/decide.js';
import type { Caller } from '../caller.js';
import { findServer } from '../upstream/find-server.js';
import { arrayAt, objectAt, stringAt } from '../wire/message.js';
import { Refusal } from '../wire/refusal.js';
import { isStateless, LISTEN } from '../wire/stateless.js';
import { blocked, deniedByRules } from './denial.js';
import type { Subject } from './subject.js';

/** Applies the rules in force to one caller's messages. */
export class Judge {
  private readonly config: LiveConfig;

  constructor(
    private readonly services: { readonly config: LiveConfig; readonly desk: Desk },
    private readonly caller: Caller,
  ) {
    this.config = services.config;
  }

  /** Differs whenever a verdict could. */
  get stamp(): string {
    return this.services.desk.isBlocked ? 'blocked' : this.config.digest;
  }

  needsDefinition({ server, tool, from }: Subject): boolean {
    return (
      from === 'agent' &&
      tool !== undefined &&
      findServer(this.config, server).policy.needs.has('annotations')
    );
  }

  /** Throws if the rules deny the message. What is left is `allow` or `ask`. */
  enforce(subject: Subject): Verdict {
    const { server, message, tool, annotations } = subject;
    if (message.method === 'tools/call' && tool === undefined) {
      throw new Refusal('invalid-params', 'A tool call needs a "name" that is a string.');
    }
    const isNotification = message.kind === 'notification';
    if (this.services.desk.isBlocked && !isHousekeeping(message.method, isNotification)) {
      throw blocked(subject);
    }
    const { policy } = findServer(this.config, server);
    const judge = (facts: Facts): Verdict => {
      const verdict = decide(policy, facts);
      if (verdict.decision === 'deny') {
        throw deniedByRules(verdict, subject);
      }
      return verdict;
    };
    impliedMethods(subject).forEach((method) => judge(this.facts(server, method)));
    return judge({ ...this.facts(server, message.method), tool, annotations, isNotification });
  }

  hides(server: string, definition: unknown): boolean {
    const tool = stringAt(definition, 'name') ?? '';
    const facts = {
      ...this.facts(server, 'tools/call'),
      tool,
      annotations: objectAt(definition, 'annotations'),
    };
    return (
      !this.caller.credentials.seesAllTools &&
      isAlwaysDenied(findServer(this.config, server).policy, facts)
    );
  }

  private facts(server: string, method: string): Facts {
    return { server, method, agent: this.caller.name, identity: this.config.current.identity };
  }
}

/** What a session would have had to send for the same effect. A rule on that must hold too. */
function impliedMethods({ from, message }: Subject): string[] {
  if (from === 'server' || !isStateless(message)) {
    return [];
  }
  const isSubscribing =
    message.method === LISTEN &&
    arrayAt(message.params, 'notifications', 'resourceSubscriptions').length > 0;
  return isSubscribing ? ['initialize', 'resources/subscribe'] : ['initialize'];
}
