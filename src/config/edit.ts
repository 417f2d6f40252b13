/** Changes one part of the config, and nothing else in the file. */
import { isDeepStrictEqual } from 'node:util';
import writeFileAtomic from 'write-file-atomic';
import type { Decision } from '../policy/schema.js';
import { isMapping } from '../policy/syntax/shapes.js';
import { didYouMean } from '../policy/syntax/suggest.js';
import { withEditLock } from './edit-lock.js';
import { encodeConfigText } from './encoding.js';
import { ConfigError } from './error.js';
import { parseConfig, readConfigText, sha256Hex } from './load.js';
import { readYamlValues, YamlSource } from './source.js';
import { appendYamlItem, deleteYamlEntry, insertYamlEntry, replaceYamlScalar } from './splice.js';

/** The change cannot be made. The file is unchanged. */
export class ConfigEditError extends Error {}

/** `entry` is the server's settings, such as `{ command, args }`. */
export function addServerToConfig(file: string, name: string, entry: object): void {
  editServer(file, name, (source, names) => {
    if (names.includes(name)) {
      const advice = 'Remove it, or use another name.';
      throw new ConfigEditError(`${file} already has a server "${name}". ${advice}`);
    }
    return insertYamlEntry(source, ['servers'], name, entry);
  });
}

export function removeServerFromConfig(file: string, name: string): void {
  editServer(file, name, (source, names) => {
    if (!names.includes(name)) {
      const advice = didYouMean(name, names, 'It has no servers.');
      throw new ConfigEditError(`${file} has no server "${name}". ${advice}`);
    }
    return deleteYamlEntry(source, ['servers'], name);
  });
}

/** Sets or clears a tool's line under the server's `tools`. */
export function setToolDecision(
  file: string,
  name: string,
  tool: string,
  decision: Decision | undefined,
): void {
  const path = ['servers', name, 'tools'];
  const { text } = readConfigText(file);
  if (new YamlSource(file, text).document.getIn([...path, tool]) === decision) {
    return;
  }
  editServer(file, name, (source) =>
    decision
      ? (replaceYamlScalar(source, [...path, tool], decision) ??
        insertYamlEntry(source, path, tool, decision))
      : deleteYamlEntry(source, path, tool),
  );
}

/** Someone else has changed the file since it was read. */
export class ConfigConflictError extends Error {}

/** Writes `text` over the version whose digest is `basedOn`, in the file's own encoding. */
export function replaceConfig(file: string, text: string, basedOn: string): void {
  parseConfig(file, text);
  withEditLock(file, () => {
    const current = readConfigText(file);
    if (sha256Hex(current.text) !== basedOn) {
      throw new ConfigConflictError(
        `${file} has changed since it was opened, so it was not overwritten.`,
      );
    }
    writeFileAtomic.sync(file, encodeConfigText({ text, format: current.format }));
  });
}

/** Returns `text` with one more global rule, under an unused name. Nothing is written. */
export function appendRuleToConfig(file: string, text: string, name: string, body: object): string {
  let unique = name;
  for (let number = 2; text.includes(unique); number += 1) {
    unique = `${name}-${number}`;
  }
  const rule = { name: unique, ...body };
  const source = new YamlSource(file, text);
  const appended =
    appendYamlItem(source, ['policy'], rule) ?? appendYamlItem(source, ['policy', 'rules'], rule);
  // An empty `rules:` key is removed, and added again with the rule.
  const bare = new YamlSource(file, deleteYamlEntry(source, ['policy'], 'rules'));
  return appended ?? insertYamlEntry(bare, ['policy'], 'rules', [rule]);
}

/** Returns the edited text. `names` are the servers that the file has now. */
type Edit = (source: YamlSource, names: string[]) => string;

function editServer(file: string, name: string, change: Edit): void {
  // The lock goes beside the file, so a missing folder would be reported as a failure to lock.
  readConfigText(file);
  withEditLock(file, () => {
    const { text, format } = readConfigText(file);
    const before = new YamlSource(file, text);
    const edited = change(before, Object.keys(split(before).servers));
    validate(before, edited);
    const others = (source: YamlSource): unknown => {
      const { settings, servers } = split(source);
      return [settings, Object.entries(servers).filter(([other]) => other !== name)];
    };
    const after = new YamlSource(file, edited);
    if (edited === text || !isDeepStrictEqual(others(before), others(after))) {
      throw new ConfigEditError(
        `The layout of ${file} is too unusual to change safely. Edit it by hand.`,
      );
    }
    // This follows a symbolic link, and keeps the file's mode and owner.
    writeFileAtomic.sync(file, encodeConfigText({ text: edited, format }));
  });
}

/** Only the result must be valid, so that a broken server can be removed. */
function validate({ file, text }: YamlSource, edited: string): void {
  try {
    parseConfig(file, edited);
  } catch (error) {
    if (!(error instanceof ConfigError)) {
      throw error;
    }
    // An error that was there before is reported with its line. A new one has no line in the file.
    parseConfig(file, text);
    const problems = error.problems.map(({ message }) => message);
    const heading = `${file} was not changed, because it would not be valid:`;
    throw new ConfigEditError([heading, ...problems].join('\n'), { cause: error });
  }
}

function split(source: YamlSource): { settings: object; servers: Record<string, unknown> } {
  const values = readYamlValues(source);
  const { servers, ...settings } = isMapping(values) ? values : {};
  return { settings, servers: isMapping(servers) ? servers : {} };
}
