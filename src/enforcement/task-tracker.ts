import { hash } from 'node:crypto';
import type { Outcome } from '../audit/audit-log.js';
import type { Signal } from '../network/signal.js';
import { isHousekeeping } from '../policy/decide.js';
import { UNKNOWN } from '../policy/facts.js';
import type { Upstream } from '../proxy/upstream/upstream.js';
import { enclosedRequestsOf } from '../proxy/wire/input-requests.js';
import {
  isObject,
  stringAt,
  type JsonObject,
  type Notification,
  type Request,
  type Response,
} from '../proxy/wire/message.js';
import { createdTask } from '../proxy/wire/tasks.js';
import type { Admission } from './authorize.js';
import { Recorded, type CallAuditor } from './call-auditor.js';
import { argumentsOf, subjectOf, type Subject } from './call.js';
import type { AuthorizationDecision } from './denial.js';
import type { Judge } from './policy-evaluator.js';
import { Refusal } from './refusal.js';

const MAX_TASKS = 1000;
const MAX_CHARACTERS = 16 * 1024 * 1024;

interface Task {
  /** The call that started it, unless the daemon has restarted or forgotten it since. */
  readonly origin?: Subject;
  /** Polling repeats what a task holds. Each part is judged every time, and recorded once. */
  readonly recorded: Set<string>;
}

/** Judges what arrives inside another message: requests for input, and the results of tasks. */
export class Enclosures {
  private readonly tasks = new Map<string, Task>();

  constructor(
    private readonly server: string,
    private readonly judge: Judge,
    private readonly admission: Admission,
    private readonly journal: CallAuditor,
    private readonly upstream: Pick<Upstream, 'profiles' | 'notes'>,
  ) {}

  private get origins(): Map<string, Subject> {
    return this.upstream.notes.taskOrigins;
  }

  /**
   * Throws unless all that `carrier` holds may reach the agent. `origin` is what it answers.
   * If it delivers a task's result, this gives the call that the result is of.
   */
  async inspect(
    origin: Subject,
    carrier: Response | Notification,
    signal?: Signal,
  ): Promise<Subject | undefined> {
    const { message: cause } = origin;
    const task = this.taskOf(origin, carrier);
    for (const [key, request] of enclosedRequestsOf(carrier)) {
      const subject = subjectOf(this.server, 'server', request);
      // A server could put another request under a key that has passed, so the content counts.
      const part = `${key} ${request.method} ${hash('sha256', argumentsOf(subject) ?? '')}`;
      if (isHousekeeping(request.method, false) || task?.recorded.has(part)) {
        await this.recordRefusal(subject, () => this.judge.enforce(subject));
      } else {
        const judgement = await this.recordRefusal(subject, () =>
          this.admission.admit(subject, { signal }),
        );
        await this.journal.passed(subject, judgement, this.upstream.profiles, 'sent');
        task?.recorded.add(part);
      }
    }

    const outcome = task && outcomeOf(cause, carrier);
    if (outcome) {
      const poll = subjectOf(this.server, 'agent', cause);
      const subject = { ...poll, tool: task.origin?.tool };
      // The rules may have changed while the task ran.
      const verdict = await this.recordRefusal(subject, () =>
        task.origin ? this.judge.enforce(task.origin) : this.judge.enforceUnknownCall(poll),
      );
      if (!task.recorded.has('result')) {
        await this.journal.passed(subject, verdict, this.upstream.profiles, outcome);
        task.recorded.add('result');
      }
      return task.origin ?? { ...poll, annotations: UNKNOWN };
    }
    return undefined;
  }

  private async recordRefusal(
    recorded: Subject,
    judge: () => AuthorizationDecision | Promise<AuthorizationDecision>,
  ): Promise<AuthorizationDecision> {
    try {
      return await judge();
    } catch (error) {
      await this.journal.refused(recorded, Refusal.from(error), this.upstream.profiles);
      throw new Recorded(error);
    }
  }

  private taskOf(subject: Subject, carrier: Response | Notification): Task | undefined {
    const { message: cause } = subject;
    if (/^(notifications\/)?tasks(\/get|\/result)?$/.test(cause.method)) {
      const id = stringAt(cause.params, 'taskId') ?? '';
      const known = this.tasks.get(id);
      // Another connection may have started a later task under the same id.
      const origin = this.origins.get(id) ?? known?.origin;
      return known && known.origin === origin ? known : this.remember(id, origin);
    }
    const created = carrier.kind === 'response' ? createdTask(carrier.result) : undefined;
    // A protocol message that repeats a task's id must not take the place of the call behind it.
    if (created === undefined || isHousekeeping(cause.method, false)) {
      return undefined;
    }
    trim(this.origins.set(created, subject), (each) => each);
    return this.remember(created, subject);
  }

  private remember(id: string, origin: Subject | undefined): Task {
    const task = { origin, recorded: new Set<string>() };
    trim(this.tasks.set(id, task), (each) => each.origin);
    return task;
  }
}

/** Forgets the oldest entries until the rest fit, but never the newest. */
function trim<T>(entries: Map<string, T>, originOf: (entry: T) => Subject | undefined): void {
  const sizeOf = ([id, entry]: [string, T]): number =>
    id.length + (originOf(entry)?.message.text.length ?? 0);
  let characters = [...entries].reduce((sum, entry) => sum + sizeOf(entry), 0);
  for (const entry of entries) {
    if (entries.size === 1 || (entries.size <= MAX_TASKS && characters <= MAX_CHARACTERS)) {
      return;
    }
    characters -= sizeOf(entry);
    entries.delete(entry[0]);
  }
}

/** How the task ended, if this message delivers its result. */
function outcomeOf(
  cause: Request | Notification,
  carrier: Response | Notification,
): Outcome | undefined {
  const isWhole = cause.method === 'tasks/result' && carrier.kind === 'response';
  const state: JsonObject = carrier.kind === 'response' ? carrier.result : carrier.params;
  const { result, error } = isWhole ? carrier : state;
  if (isObject(error)) {
    return 'error';
  }
  if (!isObject(result)) {
    return undefined;
  }
  return result.isError === true ? 'tool-error' : 'ok';
}
