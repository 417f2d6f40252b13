import type { RuleSource } from './schema.js';
import type { ConfigFinding } from './syntax/findings.js';
import { formatConfigPath } from './syntax/path.js';

/** A refusal and the log know a rule by its name alone, so rules that apply together need their own. */
export function findDuplicateRuleNames(
  rules: readonly RuleSource[],
  inherited: readonly RuleSource[] = [],
): ConfigFinding[] {
  const owners = new Map(inherited.map(({ name, path }) => [name, path]));
  const namesByPlace = new Map(rules.map(({ name, path }) => [path, name]));
  return [...namesByPlace].flatMap(([path, name]) => {
    const owner = owners.get(name);
    if (!owner) {
      owners.set(name, path);
      return [];
    }
    const message = `${formatConfigPath(owner)} has the same name. Rename one of the two.`;
    return [{ path: [...path, 'name'], message }];
  });
}
