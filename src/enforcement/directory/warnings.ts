/** What only the exports can show to be wrong with a config's rules. */
import type { Condition } from '../../policy/condition.js';
import { CsvCell } from '../../policy/directory/compare.js';
import type { Directory } from '../../policy/directory/graph.js';
import type { RuleSource } from '../../policy/schema.js';

export function directoryWarnings(
  rules: readonly RuleSource[],
  directory: Directory | undefined,
): string[] {
  if (!directory || 'problem' in directory) {
    return directory ? [`The directory cannot be used. ${directory.problem}`] : [];
  }
  const inTerm = (term: Condition): string[] => {
    if (!('groups' in term)) {
      return [];
    }
    const { document, snippet = '', groups } = term;
    if (!document) {
      return groups.flatMap(({ terms }) => terms.flatMap(inTerm));
    }
    return (document.condition?.reads ?? []).flatMap((reading) => {
      if (!('node' in reading)) {
        return [];
      }
      const type = document.nodes.find(({ nodeName }) => nodeName === reading.node)?.entityId ?? '';
      const set = directory.entities.get(type);
      const values = set?.all.map((one) => set.attribute(one, reading.attribute)) ?? [];
      if (values.length > 0 && values.every((value) => value === undefined)) {
        return [`The snippet ${snippet} reads "${reading.attribute}", which no ${type} has.`];
      }
      const unread = values.find((value) => value instanceof CsvCell && value.problem);
      return unread instanceof CsvCell
        ? [
            `The snippet ${snippet} can read ${JSON.stringify(unread.text)} only as text. ${unread.problem ?? ''}`,
          ]
        : [];
    });
  };
  return [...new Set(rules.flatMap(({ block }) => inTerm(block)))];
}
