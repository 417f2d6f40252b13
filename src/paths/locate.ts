/** Where a path in a tool's arguments may lead. Servers differ, so every likely reading counts. */
import { existsSync, lstatSync, readdirSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join, parse, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const MAX_LENGTH = 4096;
const MAX_LINKS = 40;
const isWindows = process.platform === 'win32';
const SEPARATOR = isWindows ? /[\\/]/ : '/';
/** Of ASCII, only these three have a second spelling in Unicode, such as the Kelvin sign. */
const HAS_EQUIVALENTS = /[K;`\P{ASCII}]/u;

type Entry = { path: string; isLink: boolean };

/**
 * The real places, with `/` between their parts. Nothing if that cannot be known, as for a relative
 * path: one server starts it at its working directory, and another at its root.
 */
export function locate(text: string): string[] | undefined {
  try {
    const places = spellingsOf(text).flatMap((path) =>
      [...new Set([path, resolve(path)])].flatMap((each) => [
        ...follow(each, findEntry),
        ...(HAS_EQUIVALENTS.test(each) ? follow(each, findEquivalent) : []),
      ]),
    );
    return [...new Set(places)].map((place) => place.split(SEPARATOR).join('/'));
  } catch {
    return undefined;
  }
}

function spellingsOf(text: string): string[] {
  // The reference filesystem server drops white space and quotes around a path.
  const written = [text, text.trim().replace(/^["']|["']$/g, '')];
  const paths = written.flatMap((each) => {
    if (/^file:/i.test(each)) {
      // A server that takes the URL for a relative path would climb from its own root.
      if (each.split(/[\\/]/).includes('..')) {
        throw new Error('The URL cannot be placed.');
      }
      // Not every server decodes.
      const undecoded = each.replace(/^file:(\/\/(localhost)?)?/i, '');
      return [fileURLToPath(each), isWindows ? undecoded.replace(/^\//, '') : undecoded];
    }
    return each.replace(/^~(?=$|[\\/])/, () => homedir());
  });
  const slashed = paths.map((path) => path.replaceAll('\\', '/'));
  if (!paths.every(isPlain)) {
    throw new Error('The path cannot be placed.');
  }
  return [...new Set([...paths, ...slashed])];
}

/** On Windows, to look at a share would contact its host, and `name:stream` is no file's name. */
function isPlain(path: string): boolean {
  const isLocal =
    !isWindows || (/^[a-z]:[\\/][^:]*$/i.test(path) && !/[^.\\/][. ]([\\/]|$)/.test(path));
  return isAbsolute(path) && isLocal && path.length <= MAX_LENGTH && !path.includes('\0');
}

/** Walks the path as the system would, where `..` after a link leaves the link's target. */
function follow(path: string, find: typeof findEntry): string[] {
  const linksToFile: string[] = [];
  let place = parse(path).root;
  const parts = path.slice(place.length).split(SEPARATOR);
  let links = 0;
  for (let part = parts.shift(); part !== undefined; part = parts.shift()) {
    if (part === '..') {
      place = dirname(place);
    } else if (part !== '' && part !== '.') {
      const found = find(place, part);
      if (found?.isLink) {
        // A link whose target is missing counts too: writing to it would create the target.
        const target = readlinkSync(found.path);
        const { root } = parse(target);
        // `/proc/self` is this process here, and another for the server.
        const isForeign = isWindows ? root !== '' && !isPlain(target) : /^\/proc(\/|$)/.test(place);
        if ((links += 1) > MAX_LINKS || isForeign) {
          throw new Error('The link cannot be followed.');
        }
        // To delete or replace a link changes the folder that it is in, and not its target.
        if (parts.length === 0 && !statSync(found.path, { throwIfNoEntry: false })?.isDirectory()) {
          linksToFile.push(found.path);
        }
        place = root || place;
        parts.unshift(...target.slice(root.length).split(SEPARATOR));
      } else {
        // The system gives an existing name in its true case. A new one could be made in any.
        const name = process.platform === 'linux' ? part : part.normalize().toLowerCase();
        place = found ? realpathSync.native(found.path) : join(place, name);
      }
    }
  }
  return [place, ...linksToFile];
}

function findEntry(folder: string, name: string): Entry | undefined {
  const path = join(folder, name);
  const stats = lstatSync(path, { throwIfNoEntry: false });
  return stats && { path, isLink: stats.isSymbolicLink() };
}

/** For a missing name, the reference filesystem server takes any that Unicode deems the same. */
function findEquivalent(folder: string, name: string): Entry | undefined {
  const exact = findEntry(folder, name);
  if (exact || !HAS_EQUIVALENTS.test(name) || !existsSync(folder)) {
    return exact;
  }
  const twin = readdirSync(folder).find((other) => other.normalize() === name.normalize());
  return twin === undefined ? undefined : findEntry(folder, twin);
}
