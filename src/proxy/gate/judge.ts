import type { LiveConfig } from '../../config/live.js';
import { decide, isAlwaysDenied, type Facts, type Verdict } from '../../policy/decide.js';
import type { Caller } from '../caller.js';
import { findServer } from '../upstream/find-server.js';
import { arrayAt } from '../wire/message.js';
import { quote, Refusal } from '../wire/refusal.js';
import { isStateless, LISTEN } from '../wire/stateless.js';
import type { Subject } from './subject.js';

export class Denial extends Refusal {
  constructor(
    readonly verdict: Verdict,
    { server, from, message, tool }: Subject,
  ) {
    const what = tool === undefined ? quote(message.method) : `The tool ${quote(tool)}`;
    const where = `${from === 'agent' ? 'on' : 'from'} server "${server}"`;
    super('denied-by-policy', `${what} ${where} was refused ${why(verdict)}. ${ADVICE}`);
  }
}

const ADVICE =
  'Do not retry it or work around it. If it is needed, tell the person: they can change the ' +
  'rules in the firewall\'s config.yaml, and "mcp-firewall log" shows this decision.';

function why({ decision, rules }: Verdict): string {
  const noun = rules.length === 1 ? 'rule' : 'rules';
  const named = `the ${noun} ${rules.map(quote).join(', ')}`;
  if (decision === 'ask') {
    const asker = rules.length > 0 ? named : 'the default';
    return `because ${asker} asks for a person's approval, and there is nobody to ask`;
  }
  return rules.length > 0 ? `by ${named}` : 'because no rule allows it and the default is deny';
}

/** Applies the rules in force to one caller's messages. */
export class Judge {
  constructor(
    private readonly config: LiveConfig,
    private readonly caller: Caller,
  ) {}

  /** Throws unless the rules allow the message. */
  enforce(subject: Subject): Verdict {
    const { server, message, tool } = subject;
    if (message.method === 'tools/call' && tool === undefined) {
      throw new Refusal('invalid-params', 'A tool call needs a "name" that is a string.');
    }
    const { policy } = findServer(this.config, server);
    const isNotification = message.kind === 'notification';
    const judge = (facts: Facts): Verdict => {
      const verdict = decide(policy, facts);
      if (verdict.decision !== 'allow') {
        throw new Denial(verdict, subject);
      }
      return verdict;
    };
    impliedMethods(subject).forEach((method) => judge(this.facts(server, method, undefined)));
    return judge({ ...this.facts(server, message.method, tool), isNotification });
  }

  hides(server: string, tool: string): boolean {
    const { policy } = findServer(this.config, server);
    return isAlwaysDenied(policy, this.facts(server, 'tools/call', tool));
  }

  private facts(server: string, method: string, tool: string | undefined): Facts {
    const { identity } = this.config.current;
    return { server, method, tool, agent: this.caller.name, identity };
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
