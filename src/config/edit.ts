/** Changes one part of the config, and nothing else in the file. */
import { isDeepStrictEqual } from 'node:util';
import writeFileAtomic from 'write-file-atomic';
import type { Decision } from '../policy/schema.js';
import { isMapping } from '../policy/syntax/shapes.js';
import { suggest } from '../policy/syntax/suggest.js';
import { withEditLock } from './edit-lock.js';
import { encodeText } from './encoding.js';
import { ConfigError } from './error.js';
import { digestOf, parseConfig, readConfigText } from './load.js';
import { Source } from './source.js';
import { appendItem, deleteEntry, insertEntry, replaceWord } from './splice.js';
import { readValues } from './values.js';

/** The change that was asked for cannot be made, and the file is as it was. */
export class EditRefused extends Error {}

/** `entry` is what would be written below the name, such as `{ command, args }`. */
export function addServer(file: string, name: string, entry: object): void {
  editServer(file, name, (source, names) => {
    if (names.includes(name)) {
      throw new EditRefused(
        `${file} already has a server "${name}". Remove it, or use another name.`,
      );
    }
    return insertEntry(source, ['servers'], name, entry);
  });
}

export function removeServer(file: string, name: string): void {
  editServer(file, name, (source, names) => {
    if (!names.includes(name)) {
      const advice = names.length > 0 ? suggest(name, names) : 'It has no servers.';
      throw new EditRefused(`${file} has no server "${name}". ${advice}`);
    }
    return deleteEntry(source, ['servers'], name);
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
  if (new Source(file, text).document.getIn([...path, tool]) === decision) {
    return;
  }
  editServer(file, name, (source) =>
    decision
      ? (replaceWord(source, [...path, tool], decision) ??
        insertEntry(source, path, tool, decision))
      : deleteEntry(source, path, tool),
  );
}

/** Someone else has changed the file since it was read. */
export class ConfigChanged extends Error {}

/** Writes `text` over the version whose digest is `basedOn`, in the file's own encoding. */
export function replaceConfig(file: string, text: string, basedOn: string): void {
  parseConfig(file, text);
  withEditLock(file, () => {
    const current = readConfigText(file);
    if (digestOf(current.text) !== basedOn) {
      throw new ConfigChanged(
        `${file} has changed since it was opened, so it was not overwritten.`,
      );
    }
    writeFileAtomic.sync(file, encodeText({ text, format: current.format }));
  });
}

/** Gives `text` with one more global rule, under a name that it does not use yet. Nothing is written. */
export function draftRule(file: string, text: string, name: string, blocks: object): string {
  let unique = name;
  for (let number = 2; text.includes(unique); number += 1) {
    unique = `${name}-${number}`;
  }
  const rule = { name: unique, ...blocks };
  const source = new Source(file, text);
  const appended =
    appendItem(source, ['policy'], rule) ?? appendItem(source, ['policy', 'rules'], rule);
  // A `rules:` with nothing below it makes way for one that has the rule.
  const bare = new Source(file, deleteEntry(source, ['policy'], 'rules'));
  return appended ?? insertEntry(bare, ['policy'], 'rules', [rule]);
}

function editServer(
  file: string,
  name: string,
  change: (source: Source, names: string[]) => string,
): void {
  // The lock goes beside the file, so a missing folder would be reported as a failure to lock.
  readConfigText(file);
  withEditLock(file, () => {
    const { text, format } = readConfigText(file);
    const before = new Source(file, text);
    const edited = change(before, Object.keys(split(before).servers));
    validate(before, edited);
    const after = new Source(file, edited);
    if (edited === text || !isDeepStrictEqual(allBut(name, before), allBut(name, after))) {
      throw new EditRefused(
        `The layout of ${file} is too unusual to change safely. Edit it by hand.`,
      );
    }
    // It follows a link, and keeps the mode and the owner.
    writeFileAtomic.sync(file, encodeText({ text: edited, format }));
  });
}

/** Only the result must be valid, so that a broken server can be removed. */
function validate({ file, text }: Source, edited: string): void {
  try {
    parseConfig(file, edited);
  } catch (error) {
    if (!(error instanceof ConfigError)) {
      throw error;
    }
    // A fault that was there before is reported with its line. A new one has none in the file.
    parseConfig(file, text);
    const problems = error.problems.map(({ message }) => message);
    const heading = `${file} was not changed, because it would not be valid:`;
    throw new EditRefused([heading, ...problems].join('\n'), { cause: error });
  }
}

function split(source: Source): { settings: object; servers: Record<string, unknown> } {
  const values = readValues(source);
  const { servers, ...settings } = isMapping(values) ? values : {};
  return { settings, servers: isMapping(servers) ? servers : {} };
}

function allBut(name: string, source: Source): unknown {
  const { settings, servers } = split(source);
  return [settings, Object.entries(servers).filter(([other]) => other !== name)];
}
