import type { DecisionInputs } from '../audit/record.js';
import { PathResolver } from '../platform/paths/path-resolver.js';
import { WorkBudget } from '../policy/budget.js';
import type { Policy } from '../policy/compile.js';
import type { PolicyDecision } from '../policy/decide.js';
import { digestOfDirectory } from '../policy/directory/graph.js';
import { UNKNOWN_FACT, type PolicyFacts } from '../policy/facts.js';

/** Each lookup takes a few system calls, during which every other message waits. */
const MAX_PATHS = 10_000;
/** Longer text cannot be a path, even with every byte escaped. */
const MAX_PATH_LENGTH = 3 * 4096;
const MAX_KEPT_CHARACTERS = 16 * 1024;

/** The paths that the rules look at for one message. Each is looked up once, so all rules see the same. */
export class PathLookups {
  private readonly paths = new Map<string, readonly string[] | null>();

  readonly budget = new WorkBudget();
  private characters = 0;
  private resolver?: PathResolver;

  readonly locate = (path: string): readonly string[] | undefined => {
    if (path.length > MAX_PATH_LENGTH) {
      return undefined;
    }
    if (!this.paths.has(path)) {
      const resolver = (this.resolver ??= new PathResolver());
      if (this.paths.size < MAX_PATHS && !resolver.isExhausted) {
        const places = resolver.locate(path) ?? null;
        this.paths.set(path, places);
        this.characters += JSON.stringify([path, places]).length + 1;
      }
      this.budget.isExceeded ||= resolver.isExhausted || !this.paths.has(path);
    }
    return this.paths.get(path) ?? undefined;
  };

  /** What the record keeps: all the paths, or none if they are too many. */
  get recorded(): DecisionInputs['paths'] {
    const fits = this.paths.size > 0 && this.characters < MAX_KEPT_CHARACTERS;
    return fits ? [...this.paths] : undefined;
  }
}

/** What a replay needs to reach the same decision after the clock and the disk have moved on. */
export function decisionInputsOf(
  { decision }: PolicyDecision,
  { needs, managed: ceilings }: Policy,
  facts: PolicyFacts,
  method: string,
  paths: PathLookups,
  isUserVerified: boolean,
): DecisionInputs {
  // An empty object says that the tool has no annotations, and none that they were not read.
  const wasAsked = needs.has('annotations') && facts.tool !== undefined;
  const annotations = facts.annotations ?? (wasAsked ? {} : undefined);
  return {
    verdict: decision,
    method: facts.method === method ? undefined : facts.method,
    isNotification: facts.isNotification ? true : undefined,
    knownAs: ceilings?.[0]?.server,
    time: needs.has('time') ? facts.time : undefined,
    annotations: annotations === UNKNOWN_FACT ? undefined : ifSmall(annotations),
    directory: needs.has('directory') ? digestOfDirectory(facts.directory) : undefined,
    identity: isUserVerified ? ifSmall(facts.identity) : undefined,
    paths: paths.recorded,
  };
}

function ifSmall<Value>(value: Value): Value | undefined {
  return value && JSON.stringify(value).length <= MAX_KEPT_CHARACTERS ? value : undefined;
}
