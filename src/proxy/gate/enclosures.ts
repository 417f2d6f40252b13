import type { Outcome } from '../../audit/audit-log.js';
import { isHousekeeping, type Verdict } from '../../policy/decide.js';
import type { Upstream } from '../upstream/upstream.js';
import { inputRequestsOf } from '../wire/input-requests.js';
import {
  isObject,
  stringAt,
  type JsonObject,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { Refusal } from '../wire/refusal.js';
import { createdTask } from '../wire/tasks.js';
import { Recorded, type Journal } from './journal.js';
import type { Judge } from './judge.js';
import { subjectOf, type Subject } from './subject.js';

const MAX_TASKS = 256;

interface Task {
  /** The call that started it, unless that was on another connection. */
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
    private readonly journal: Journal,
    private readonly upstream: Pick<Upstream, 'profiles'>,
  ) {}

  /** Throws unless all that `carrier` holds may reach the agent. `cause` is what it answers. */
  async inspect(cause: Request | Notification, carrier: Response | Notification): Promise<void> {
    const task = this.taskOf(cause, carrier);
    for (const [key, request] of inputRequestsOf(carrier)) {
      const subject = subjectOf(this.server, 'server', request);
      const verdict = await this.enforce(subject, subject);
      if (!isHousekeeping(request.method, false) && isNews(task, `input ${key}`)) {
        await this.journal.passed(subject, verdict, this.upstream.profiles, 'sent');
      }
    }

    const outcome = task && outcomeOf(cause, carrier);
    if (outcome) {
      const poll = subjectOf(this.server, 'agent', cause);
      const subject = { ...poll, tool: task.origin?.tool };
      // The rules may have changed while the task ran.
      const verdict = await this.enforce(task.origin ?? poll, subject);
      if (!task.recorded.has('result')) {
        await this.journal.passed(subject, verdict, this.upstream.profiles, outcome);
        task.recorded.add('result');
      }
    }
  }

  private async enforce(judged: Subject, recorded: Subject): Promise<Verdict> {
    try {
      return this.judge.enforce(judged);
    } catch (error) {
      await this.journal.refused(recorded, Refusal.from(error), this.upstream.profiles);
      throw new Recorded(error);
    }
  }

  private taskOf(
    cause: Request | Notification,
    carrier: Response | Notification,
  ): Task | undefined {
    if (/^(notifications\/)?tasks(\/get|\/result)?$/.test(cause.method)) {
      const id = stringAt(cause.params, 'taskId') ?? '';
      return this.tasks.get(id) ?? this.remember(id);
    }
    const created = carrier.kind === 'response' ? createdTask(carrier.result) : undefined;
    return created === undefined
      ? undefined
      : this.remember(created, subjectOf(this.server, 'agent', cause));
  }

  private remember(id: string, origin?: Subject): Task {
    const task = { origin, recorded: new Set<string>() };
    this.tasks.set(id, task);
    const [oldest] = this.tasks.keys();
    if (oldest !== undefined && this.tasks.size > MAX_TASKS) {
      this.tasks.delete(oldest);
    }
    return task;
  }
}

function isNews(task: Task | undefined, part: string): boolean {
  const isKnown = task?.recorded.has(part) ?? false;
  task?.recorded.add(part);
  return !isKnown;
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
