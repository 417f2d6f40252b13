import type { LiveConfig } from '../config/live.js';
import type { LiveIdentity } from '../credentials/identity/live-identity.js';
import type { LiveDirectory } from '../directory/live.js';
import { locate } from '../paths/locate.js';
import { decide, isAlwaysDenied, isHousekeeping, type Facts } from '../policy/decide.js';
import { doubtsOf } from '../policy/doubts.js';
import { factsOfMessage, UNKNOWN, UNKNOWN_PERSON } from '../policy/facts.js';
import type { ConnectedAgent } from '../proxy/connected-agent.js';
import { passesWhileBlocked } from '../proxy/gate/kill-switch.js';
import type { Upstream } from '../proxy/upstream/upstream.js';
import { arrayAt, objectAt, stringAt } from '../proxy/wire/message.js';
import { isStateless, LISTEN } from '../proxy/wire/stateless.js';
import type { ApprovalService } from './approvals/approval-service.js';
import type { Subject } from './call.js';
import { groundsOf, PathLookups } from './decision-inputs.js';
import {
  blocked,
  deniedByRules,
  identityNeeded,
  unknownTask,
  type AuthorizationDecision,
} from './denial.js';
import { findPermittedServer, findServer } from './find-server.js';
import { Refusal } from './refusal.js';

export interface JudgeServices {
  readonly config: LiveConfig;
  readonly desk: ApprovalService;
  readonly directory: LiveDirectory;
  readonly identity: LiveIdentity;
}

/** Applies the rules in force to one caller's messages. */
export class Judge {
  private readonly config: LiveConfig;

  constructor(
    private readonly services: JudgeServices,
    private readonly caller: ConnectedAgent,
    private readonly upstream: Pick<Upstream, 'profiles'>,
  ) {
    this.config = services.config;
  }

  /** Differs whenever a verdict could. */
  get stamp(): string {
    const { desk, directory, identity } = this.services;
    return desk.isBlocked ? 'blocked' : this.config.digest + directory.stamp + identity.stamp;
  }

  /** Set while the rules need a directory that is being read for the first time. */
  notReady({ server }: Subject): Promise<void> | undefined {
    const reading = this.services.directory.firstReading;
    return reading && findServer(this.config, server).policy.needs.has('directory')
      ? reading
      : undefined;
  }

  /** Whether the rules read something of this message that only the server can tell. */
  needs(need: 'annotations' | 'profiles', { server, tool, from }: Subject): boolean {
    const isAbout = from === 'agent' && (need === 'profiles' || tool !== undefined);
    return isAbout && findServer(this.config, server).policy.needs.has(need);
  }

  /** Throws if every call is blocked. `sent` is what would leave on behalf of the subject. */
  enforceBlock(subject: Subject, sent = subject.message): void {
    if (!this.services.desk.isBlocked) {
      return;
    }
    const implied = impliedFacts(subject).map(({ method }) => ({ kind: 'request', method }));
    const passes = [sent, ...implied].every(({ kind, method }) =>
      passesWhileBlocked(subject.from, kind, method),
    );
    if (!passes) {
      throw blocked(subject);
    }
  }

  /**
   * For the result of a task whose call is not known. That could have been any call, so the result
   * passes only if the rules allow every call without a question.
   */
  enforceUnknownCall(subject: Subject): AuthorizationDecision {
    const { desk, identity } = this.services;
    if (desk.isBlocked) {
      throw blocked(subject);
    }
    if (identity.obstacle) {
      throw identityNeeded(subject, identity.obstacle);
    }
    const { policy } = findPermittedServer(this.config, subject.server);
    const allowsAll = [policy, ...(policy.ceilings ?? []).map((each) => each.policy)].every(
      ({ rules, default: fallback }) =>
        fallback === 'allow' && rules.deny.length + rules.ask.length === 0,
    );
    if (!allowsAll) {
      throw unknownTask(subject);
    }
    return this.enforce(subject);
  }

  /** Throws if the rules deny the message. What is left is `allow` or `ask`. */
  enforce(subject: Subject): AuthorizationDecision {
    const { server, message, tool, annotations } = subject;
    if (message.method === 'tools/call' && tool === undefined) {
      throw new Refusal('invalid-params', 'A tool call needs a "name" that is a string.');
    }
    const isNotification = message.kind === 'notification';
    this.enforceBlock(subject);
    const { policy } = findPermittedServer(this.config, server);
    const { obstacle, isVerified } = this.services.identity;
    if (obstacle && !isHousekeeping(message.method, isNotification)) {
      throw identityNeeded(subject, obstacle);
    }
    const survey = new PathLookups();
    const judge = (own: ReturnType<typeof factsOfMessage>): AuthorizationDecision => {
      const facts: Facts = {
        annotations,
        isNotification,
        time: Date.now(),
        directory: this.services.directory.current,
        locate: survey.locate,
        budget: survey.budget,
        ...this.surroundings(server),
        ...own,
      };
      const verdict = decide(policy, facts);
      const grounds = groundsOf(verdict, policy, facts, message.method, survey, isVerified);
      if (verdict.decision === 'deny' && obstacle && !isAlwaysDenied(policy, ofAnyone(facts))) {
        throw identityNeeded(subject, obstacle);
      }
      if (verdict.decision === 'deny') {
        throw deniedByRules({ ...verdict, grounds }, subject, doubtsOf(policy, facts));
      }
      return { grounds, ...verdict };
    };
    impliedFacts(subject).forEach(judge);
    return judge(factsOfMessage(message.method, message.params));
  }

  hides(server: string, definition: unknown): boolean {
    const tool = stringAt(definition, 'name') ?? '';
    const annotations = objectAt(definition, 'annotations');
    // A fault of the directory hides nothing: the refusal of a call can say what is wrong.
    const { current } = this.services.directory;
    const directory = current && 'problem' in current ? UNKNOWN : current;
    const call = { method: 'tools/call', tool, annotations };
    const facts: Facts = { ...this.surroundings(server), ...call, locate, directory };
    return (
      !this.caller.credentials.seesAllTools &&
      isAlwaysDenied(
        findServer(this.config, server).policy,
        this.services.identity.obstacle ? ofAnyone(facts) : facts,
      )
    );
  }

  private surroundings(
    server: string,
  ): Pick<Facts, 'server' | 'agent' | 'project' | 'identity' | 'profiles'> {
    const { name: agent, credentials } = this.caller;
    const profiles = this.upstream.profiles.map(({ url }) => url);
    return {
      server,
      agent,
      project: credentials.project,
      identity: this.services.identity.current,
      profiles,
    };
  }
}

/** While nobody is signed in. What a sign-in could allow is refused with the way to sign in. */
function ofAnyone(facts: Facts): Facts {
  return { ...facts, identity: UNKNOWN_PERSON };
}

/** What a session would have had to send for the same effect. A rule on that must hold too. */
function impliedFacts({ from, message }: Subject): ReturnType<typeof factsOfMessage>[] {
  if (from === 'server' || !isStateless(message)) {
    return [];
  }
  const uris =
    message.method === LISTEN
      ? arrayAt(message.params, 'notifications', 'resourceSubscriptions')
      : [];
  return [
    { method: 'initialize' },
    ...uris.map((uri) => factsOfMessage('resources/subscribe', { uri })),
  ];
}
