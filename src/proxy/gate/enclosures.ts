import type { Outcome } from '../../audit/audit-log.js';
import { isHousekeeping, type Verdict } from '../../policy/decide.js';
import type { Notes } from '../upstream/server-notes.js';
import type { Upstream } from '../upstream/upstream.js';
import { enclosedRequestsOf } from '../wire/input-requests.js';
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

const MAX_TASKS = 1000;
const MAX_CHARACTERS = 16 * 1024 * 1024;

interface Task {
  /** The call that started it, unless that was before the daemon did. */
  readonly origin?: Subject;
  /** Polling repeats what a task holds. Each part is judged every time, and recorded once. */
  readonly recorded: Set<string>;
}

/** The calls that started a server's latest tasks, by task id. */
type Origins = Map<string, Subject>;

/** A task outlives its connection, and any agent that knows its id may ask for its result. */
const originsByServer = new WeakMap<Notes, Origins>();

/** Judges what arrives inside another message: requests for input, and the results of tasks. */
export class Enclosures {
  private readonly tasks = new Map<string, Task>();

  constructor(
    private readonly server: string,
    private readonly judge: Judge,
    private readonly journal: Journal,
    private readonly upstream: Pick<Upstream, 'profiles' | 'notes'>,
  ) {}

  private get origins(): Origins {
    const { notes } = this.upstream;
    const origins = originsByServer.get(notes) ?? new Map<string, Subject>();
    originsByServer.set(notes, origins);
    return origins;
  }

  /** Throws unless all that `carrier` holds may reach the agent. `cause` is what it answers. */
  async inspect(cause: Request | Notification, carrier: Response | Notification): Promise<void> {
    const task = this.taskOf(cause, carrier);
    for (const [key, request] of enclosedRequestsOf(carrier)) {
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
      return this.tasks.get(id) ?? this.remember(id, this.origins.get(id));
    }
    const created = carrier.kind === 'response' ? createdTask(carrier.result) : undefined;
    if (created === undefined) {
      return undefined;
    }
    const origin = subjectOf(this.server, 'agent', cause);
    trim(this.origins.set(created, origin), (each) => each);
    return this.remember(created, origin);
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
