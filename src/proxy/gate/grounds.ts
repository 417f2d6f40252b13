import type { Grounds } from '../../audit/record.js';
import { locate } from '../../paths/locate.js';
import type { Facts, Policy, Verdict } from '../../policy/decide.js';
import { digestOfDirectory } from '../../policy/directory/graph.js';
import { UNKNOWN } from '../../policy/facts.js';

/** Each look is a few calls to the system, made while every other message waits. */
const MAX_PATHS = 10_000;
const MAX_KEPT_CHARACTERS = 16 * 1024;

/** The paths that the rules look at for one message. Each is looked up once, so all rules see the same. */
export class Survey {
  readonly paths = new Map<string, readonly string[] | null>();

  readonly locate = (path: string): readonly string[] | undefined => {
    if (!this.paths.has(path) && this.paths.size < MAX_PATHS) {
      this.paths.set(path, locate(path) ?? null);
    }
    return this.paths.get(path) ?? undefined;
  };
}

/** What a replay needs to reach the same verdict after the clock and the disk have moved on. */
export function groundsOf(
  { decision }: Verdict,
  { needs, ceilings }: Policy,
  facts: Facts,
  method: string,
  { paths }: Survey,
  isPersonVerified: boolean,
): Grounds {
  // "The tool has none" must differ from "nobody asked".
  const wasAsked = needs.has('annotations') && facts.tool !== undefined;
  const annotations = facts.annotations ?? (wasAsked ? {} : undefined);
  return {
    verdict: decision,
    method: facts.method === method ? undefined : facts.method,
    isNotification: facts.isNotification ? true : undefined,
    knownAs: ceilings?.[0]?.server,
    time: needs.has('time') ? facts.time : undefined,
    annotations: annotations === UNKNOWN ? undefined : ifSmall(annotations),
    directory: needs.has('directory') ? digestOfDirectory(facts.directory) : undefined,
    identity: isPersonVerified ? ifSmall(facts.identity) : undefined,
    paths: paths.size > 0 ? ifSmall([...paths]) : undefined,
  };
}

function ifSmall<Value>(value: Value): Value | undefined {
  return value && JSON.stringify(value).length <= MAX_KEPT_CHARACTERS ? value : undefined;
}
