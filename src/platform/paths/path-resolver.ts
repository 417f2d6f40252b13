/** Resolves a path from a tool's arguments. Servers differ, so every likely interpretation counts. */
import { lstatSync, opendirSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, parse, resolve, sep } from 'node:path';
import { unescape } from 'node:querystring';
import { fileURLToPath } from 'node:url';

const MAX_LENGTH = 4096;
const MAX_LINKS = 40;
const MAX_NAME_LENGTH = 255;
/** Bounds the work for one message, in steps of about a microsecond. */
const MAX_STEPS = 250_000;
const STEPS_PER_CALL = 6;
const isWindows = process.platform === 'win32';
const SEPARATOR = isWindows ? /[\\/]/ : '/';
/** Of ASCII, only these three have a second spelling in Unicode, such as the Kelvin sign. */
const HAS_EQUIVALENTS = /[K;`\P{ASCII}]/u;

type Entry = { path: string; isLink: boolean };

/** As `PathResolver.locate`, for a single path. */
export function resolveRealPaths(text: string): string[] | undefined {
  return new PathResolver().locate(text);
}

/** Resolves the paths of one message. It reads each name and folder once, and bounds the work. */
export class PathResolver {
  private steps = 0;
  private readonly entries = new Map<string, Entry | undefined>();
  /** For each folder, the names in it that have other Unicode spellings, by their NFC form. */
  private readonly equivalents = new Map<string, Map<string, string>>();

  get isExhausted(): boolean {
    return this.steps > MAX_STEPS;
  }

  /**
   * Every real path that `text` may refer to, with `/` separators. Undefined if that is unclear, as
   * for a relative path: one server starts it at its working directory, and another at its root.
   */
  locate(text: string): string[] | undefined {
    if (this.isExhausted) {
      return undefined;
    }
    try {
      this.spend(STEPS_PER_CALL + text.length / 16);
      const resolved = spellingsOf(text).flatMap((path) =>
        [...new Set([path, resolve(path)])].flatMap((each) => [
          ...this.follow(each, false),
          ...(HAS_EQUIVALENTS.test(each) ? this.follow(each, true) : []),
        ]),
      );
      return [...new Set(resolved)].map((current) =>
        isWindows ? current.replaceAll(sep, '/') : current,
      );
    } catch {
      this.steps += STEPS_PER_CALL * 4;
      return undefined;
    }
  }

  /** Resolves the path as the system does, where `..` after a link leaves the link's target. */
  private follow(path: string, takesEquivalents: boolean): string[] {
    const linksToFile: string[] = [];
    let current = parse(path).root.replaceAll('/', sep);
    /** The parts that are left, last first. */
    const parts = path.slice(current.length).split(SEPARATOR).reverse();
    /** The parts below `current` that do not exist, and so need no lookup. */
    const missing: string[] = [];
    let links = 0;
    for (let part = parts.pop(); part !== undefined; part = parts.pop()) {
      this.spend(0.1 + (missing.length > 0 ? 0 : current.length / 256));
      if (part === '..') {
        current = missing.pop() === undefined ? dirname(current) : current;
        continue;
      }
      if (part === '' || part === '.') {
        continue;
      }
      const found = missing.length > 0 ? undefined : this.find(current, part, takesEquivalents);
      if (!found) {
        // The system reports an existing name in its real case. A new one may have any case.
        missing.push(process.platform === 'linux' ? part : this.toNfc(part).toLowerCase());
      } else if (found.isLink) {
        // A link whose target is missing counts too: writing to it would create the target.
        this.spend(2 * costOfCall(found.path));
        const target = readlinkSync(found.path);
        const { root } = parse(target);
        // `/proc/self` is this process here, and another for the server.
        const isForeign = isWindows
          ? root !== '' && !isPlain(target)
          : /^\/proc(\/|$)/.test(current);
        if ((links += 1) > MAX_LINKS || isForeign) {
          throw new Error('The link cannot be followed.');
        }
        // Deleting or replacing a link changes its own folder, so the link's path counts too.
        if (parts.length === 0 && !statSync(found.path, { throwIfNoEntry: false })?.isDirectory()) {
          linksToFile.push(found.path);
        }
        current = root || current;
        parts.push(...target.slice(root.length).split(SEPARATOR).reverse());
      } else {
        current = found.path;
      }
    }
    return [missing.length > 0 ? joinPath(current, missing.join(sep)) : current, ...linksToFile];
  }

  /** If a name is missing, the reference filesystem server uses one with the same NFC form. */
  private find(folder: string, name: string, takesEquivalents: boolean): Entry | undefined {
    const exact = this.entryAt(joinPath(folder, name));
    if (exact || !takesEquivalents || !HAS_EQUIVALENTS.test(name)) {
      return exact;
    }
    const equivalent = this.equivalentsIn(folder).get(this.toNfc(name));
    return equivalent === undefined ? undefined : this.entryAt(joinPath(folder, equivalent));
  }

  private entryAt(path: string): Entry | undefined {
    if (!this.entries.has(path)) {
      this.spend(costOfCall(path));
      const stats = lstatSync(path, { throwIfNoEntry: false });
      const isLink = stats?.isSymbolicLink() ?? false;
      // The folder is real already, so only the name's case can differ, and not on Linux.
      const isReal = !stats || isLink || process.platform === 'linux';
      this.spend(isReal ? 0 : costOfCall(path) * (1 + path.length / 64));
      this.entries.set(path, stats && { path: isReal ? path : realpathSync.native(path), isLink });
    }
    return this.entries.get(path);
  }

  private equivalentsIn(folder: string): Map<string, string> {
    let names = this.equivalents.get(folder);
    if (!names) {
      names = new Map();
      this.spend(4 * costOfCall(folder));
      const listing = opendirSync(folder, { bufferSize: 256 });
      try {
        for (let entry = listing.readSync(); entry; entry = listing.readSync()) {
          this.spend(1);
          const key = HAS_EQUIVALENTS.test(entry.name) ? entry.name.normalize() : undefined;
          if (key !== undefined && !names.has(key)) {
            names.set(key, entry.name);
          }
        }
      } finally {
        listing.closeSync();
      }
      this.equivalents.set(folder, names);
    }
    return names;
  }

  /** Sorting a run of combining marks takes quadratic time. */
  private toNfc(name: string): string {
    this.spend(name.length > MAX_NAME_LENGTH ? name.length ** 2 / 256 : name.length / 8);
    return name.normalize();
  }

  private spend(steps: number): void {
    this.steps += steps;
    if (this.isExhausted) {
      throw new Error('The message has too many paths to look up.');
    }
  }
}

function costOfCall(path: string): number {
  return STEPS_PER_CALL + path.length / 16;
}

function joinPath(folder: string, name: string): string {
  return folder.endsWith(sep) ? folder + name : folder + sep + name;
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
      const path = isWindows ? undecoded.replace(/^\//, '') : undecoded;
      // Nor does every server that decodes parse first, which drops a query and resolves `%2e%2e`.
      return [fileURLToPath(each), path, unescape(path)];
    }
    return each.replace(/^~(?=$|[\\/])/, () => homedir());
  });
  const slashed = paths.map((path) => path.replaceAll('\\', '/'));
  if (!paths.every(isPlain)) {
    throw new Error('The path cannot be placed.');
  }
  return [...new Set([...paths, ...slashed])];
}

/** On Windows, looking at a share would contact its host, and `name:stream` is not a file name. */
function isPlain(path: string): boolean {
  const isLocal =
    !isWindows || (/^[a-z]:[\\/][^:]*$/i.test(path) && !/[^.\\/][. ]([\\/]|$)/.test(path));
  return isAbsolute(path) && isLocal && path.length <= MAX_LENGTH && !path.includes('\0');
}
