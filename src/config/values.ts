/** Turns the syntax tree into plain values. */
import { isAlias, isMap, isScalar, isSeq, visit } from 'yaml';
import type { Alias, Node, Scalar, YAMLMap } from 'yaml';
import type { ConfigPath } from '../policy/syntax/findings.js';
import type { YamlSource } from './source.js';

const MAX_DEPTH = 100;
const MAX_VALUES = 500_000;

export function readYamlValues(source: YamlSource): unknown {
  const targets = resolveAliases(source);
  let count = 0;

  const fail = (node: Node, message: string): never => {
    throw source.errorAt(node.range?.[0] ?? 0, message);
  };

  const read = (written: unknown, path: ConfigPath): unknown => {
    const node = isAlias(written) ? targets.get(written) : written;
    count += 1;
    if (!isMap(node) && !isSeq(node)) {
      return isScalar(node) ? readScalar(node, path) : null;
    }
    if (path.length > MAX_DEPTH) {
      fail(node, `This nests more than ${MAX_DEPTH} levels deep, or an alias contains itself.`);
    }
    if (count > MAX_VALUES) {
      fail(node, `With its aliases expanded, the config has more than ${MAX_VALUES} values.`);
    }
    return isMap(node)
      ? readMap(node, path)
      : node.items.map((item, index) => read(item, [...path, index]));
  };

  const readMap = (map: YAMLMap, path: ConfigPath): unknown => {
    const entries = map.items.map(({ key, value }) => {
      const name = isScalar(key) ? String(key.value) : '';
      // zod drops this key without a word.
      if (isScalar(key) && name === '__proto__') {
        fail(key, '"__proto__" cannot be a key. Choose another name.');
      }
      return [name, read(value, [...path, name])] as const;
    });
    return Object.fromEntries(entries);
  };

  return read(source.document.contents, []);
}

function readScalar({ value, source }: Scalar, path: ConfigPath): unknown {
  // Rules compare text, which a long user id or "007" would lose by becoming a number.
  const isCompared =
    ['identity', 'policy', 'snippets'].includes(String(path[0])) || path[2] === 'policy';
  const losesDigits = typeof value === 'number' && String(value) !== source;
  return source && (isVerbatim(path) || isProviderText(path) || (isCompared && losesDigits))
    ? source
    : value;
}

/** A server must get `1.10` and `true` as they were written, and `~` is no null there. */
function isVerbatim([section, , field, item, inner]: ConfigPath): boolean {
  // Some providers' client ids are all digits, or look like a decimal number.
  const isOAuthText =
    field === 'oauth' &&
    (inner !== undefined || /^(client_id|client_secret|key_id)$/.test(String(item)));
  const isItem = item !== undefined && (field === 'args' || field === 'env' || field === 'headers');
  if (section === 'decisions' || section === 'audit') {
    return item !== undefined && (field === 'headers' || field === 'attributes');
  }
  return section === 'servers' && (isItem || isOAuthText || field === 'command' || field === 'cwd');
}

function isProviderText([section, part, field, item]: ConfigPath): boolean {
  const isText =
    field === 'auth_params' ? item !== undefined : /^client_(id|secret)$/.test(String(field));
  return section === 'identity' && part === 'provider' && isText;
}

function resolveAliases(source: YamlSource): Map<Alias, Node> {
  const anchors = new Map<string, Node>();
  const targets = new Map<Alias, Node>();
  visit(source.document, {
    Value: (_, node) => {
      if (node.anchor) {
        anchors.set(node.anchor, node);
      }
    },
    Alias: (_, alias) => {
      const target = anchors.get(alias.source);
      if (!target) {
        const message = 'YAML reads a leading "*" as an alias, and no anchor has this name.';
        throw source.errorAt(alias.range?.[0] ?? 0, `${message} If it is text, put it in quotes.`);
      }
      targets.set(alias, target);
    },
  });
  return targets;
}
