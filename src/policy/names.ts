import type { RuleSource } from './schema.js';
import type { Finding } from './syntax/findings.js';
import { formatPath } from './syntax/path.js';

/** A refusal and the log know a rule by its name alone, so rules that apply together need their own. */
export function findRepeatedNames(
  rules: readonly RuleSource[],
  inherited: readonly RuleSource[] = [],
): Finding[] {
  const owners = new Map(inherited.map(({ name, path }) => [name, path]));
  const namesByPlace = new Map(rules.map(({ name, path }) => [path, name]));
  return [...namesByPlace].flatMap(([path, name]) => {
    const owner = owners.get(name);
    if (!owner) {
      owners.set(name, path);
      return [];
    }
    const message = `${formatPath(owner)} has the same name. Rename one of the two.`;
    return [{ path: [...path, 'name'], message }];
  });
}
