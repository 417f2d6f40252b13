import { UNKNOWN_FACT } from '../policy/facts.js';
import { isProtocolCall, type Call, type Caller, type CallResult } from './call.js';
import type { ToolAnnotations } from './tool-lookup.js';

const MAX_TASKS = 1000;
const MAX_CHARACTERS = 16 * 1024 * 1024;

/** The call that started a task. */
export interface TaskOrigin {
  readonly call: Call;
  readonly annotations?: ToolAnnotations;
}

export interface TrackedTask {
  /** Absent if the daemon has restarted since, or has had to forget it. */
  readonly origin?: TaskOrigin;
  /** The parts of the task that the log already shows were delivered to this agent. */
  readonly recorded: Set<string>;
}

interface Entry {
  readonly origin?: TaskOrigin;
  readonly recorded: WeakMap<Caller, Set<string>>;
}

/** One server's tasks. Unknown ones are kept apart, so that polling made-up ids pushes out no other. */
type Tasks = Record<'known' | 'unknown', Map<string, Entry>>;

/** Remembers which call started each server's latest tasks, across all connections. */
export class TaskTracker {
  private readonly servers = new Map<string, Tasks>();

  /** The task that `result` is about, if any. If the call has just started it, notes the origin. */
  track({ call, annotations }: TaskOrigin, { task }: CallResult): TrackedTask | undefined {
    // A protocol message that repeats a task's id must not take the place of the call behind it.
    if (!task || (task.isNew && isProtocolCall(call))) {
      return undefined;
    }
    const tasks: Tasks = this.servers.get(call.server) ?? { known: new Map(), unknown: new Map() };
    this.servers.set(call.server, tasks);
    // Annotations that nothing read may matter to a rule that is added while the task runs.
    const origin: TaskOrigin = {
      call,
      annotations: call.tool === undefined ? undefined : (annotations ?? UNKNOWN_FACT),
    };
    const entry = task.isNew ? add(tasks.known, task.id, origin) : find(tasks, task.id);
    const recorded = entry.recorded.get(call.caller) ?? new Set();
    entry.recorded.set(call.caller, recorded);
    return { origin: entry.origin, recorded };
  }
}

function find({ known, unknown }: Tasks, id: string): Entry {
  return known.get(id) ?? unknown.get(id) ?? add(unknown, id, undefined);
}

/** Also forgets the oldest entries until the rest fit, but never the new one. */
function add(entries: Map<string, Entry>, id: string, origin: TaskOrigin | undefined): Entry {
  const added: Entry = { origin, recorded: new WeakMap() };
  entries.delete(id);
  entries.set(id, added);
  const sizeOf = ([key, entry]: [string, Entry]): number =>
    key.length + (entry.origin?.call.paramsText?.length ?? 0);
  let characters = [...entries].reduce((sum, entry) => sum + sizeOf(entry), 0);
  for (const entry of entries) {
    if (entries.size === 1 || (entries.size <= MAX_TASKS && characters <= MAX_CHARACTERS)) {
      break;
    }
    characters -= sizeOf(entry);
    entries.delete(entry[0]);
  }
  return added;
}
