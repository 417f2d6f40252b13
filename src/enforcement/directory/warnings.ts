/** Finds mistakes in the rules that only the content of the exports can show. */
import type { Condition } from '../../policy/condition.js';
import { CsvCell } from '../../policy/directory/compare.js';
import type { Directory } from '../../policy/directory/graph.js';
import type { UncompiledRule } from '../../policy/schema.js';

export function directoryWarnings(
  rules: readonly UncompiledRule[],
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
    return (document.condition?.reads ?? []).flatMap((read) => {
      if (!('node' in read)) {
        return [];
      }
      const type = document.nodes.find(({ nodeName }) => nodeName === read.node)?.entityId ?? '';
      const set = directory.entities.get(type);
      const values = set?.all.map((one) => set.attribute(one, read.attribute)) ?? [];
      if (values.length > 0 && values.every((value) => value === undefined)) {
        return [`The snippet ${snippet} reads "${read.attribute}", which no ${type} has.`];
      }
      const unread = values.find((value) => value instanceof CsvCell && value.problem);
      if (!(unread instanceof CsvCell)) {
        return [];
      }
      const quoted = JSON.stringify(unread.text);
      return [`The snippet ${snippet} can read ${quoted} only as text. ${unread.problem ?? ''}`];
    });
  };
  return [...new Set(rules.flatMap(({ block }) => inTerm(block)))];
}
