/** What the daemon knows of servers' tools and of the directory, for checking the names in rules. */
import { isDeepStrictEqual } from 'node:util';
import { INSTRUCTIONS_PIN_NAME, PinStore } from '../enforcement/guards/pins/pin-registry.js';
import {
  isServerInForce,
  type KnownServerTools,
  type RuleCheckSources,
} from '../enforcement/policy-testing/check-rules.js';
import type { Database } from '../platform/database/database.js';
import { arrayAt, isObject, objectAt, stringAt } from '../platform/json/values.js';
import type { ToolSignature } from '../policy/criteria/criterion.js';
import { waitAtMost } from '../proxy/rpc.js';
import type { ControlContext } from './context.js';

/** A check waits for a listing until this long after the listing began. */
const WAIT_MS = 5000;
const REUSE_MS = 5 * 60_000;

interface Listing {
  /** The server's settings when it was asked. */
  readonly fingerprint: string;
  readonly startedAt: number;
  /** Undefined if the server failed. */
  readonly tools: Promise<ToolSignature[] | undefined>;
  endedAt?: number;
  /** Set if a check stopped waiting for it. Its end is then announced, so the editor checks again. */
  isLate?: boolean;
}

/**
 * The window's editor checks its text at every pause in typing, and a listing starts a copy of the
 * server. So each answer, or failure, is reused until it is old or the server's settings change.
 */
export function cachedRuleCheckSources(services: ControlContext): RuleCheckSources {
  const { config, database, directory, proxy, changes } = services;
  const listings = new Map<string, Listing>();

  function listingOf(name: string): Listing {
    const { fingerprint } = proxy.serverState(name);
    const now = performance.now();
    const last = listings.get(name);
    if (last?.fingerprint === fingerprint && now - (last.endedAt ?? now) < REUSE_MS) {
      return last;
    }
    const tools = proxy
      .probeServer(name)
      .then(({ result }) => arrayAt(result, 'tools').map(toToolSignature))
      .catch(() => undefined)
      .finally(() => {
        listing.endedAt = performance.now();
        if (listing.isLate) {
          changes.announce('config');
        }
      });
    const listing: Listing = { fingerprint, startedAt: now, tools };
    listings.set(name, listing);
    return listing;
  }

  async function toolsOf({ name }: { name: string }): Promise<[string, KnownServerTools][]> {
    const listing = listingOf(name);
    const waitMs = Math.max(0, listing.startedAt + WAIT_MS - performance.now());
    const tools = await waitAtMost(waitMs, listing.tools);
    listing.isLate = listing.endedAt === undefined;
    const known = tools ? { tools } : readPinnedTools(database, name);
    return known ? [[name, known]] : [];
  }

  return {
    async listTools(servers) {
      const inForce = servers.filter((server) => isServerInForce(server, config.current.servers));
      return new Map((await Promise.all(inForce.map(toolsOf))).flat());
    },
    // Directory exports take seconds to load, so only those of the config in force are used.
    async readDirectory(candidate) {
      await directory.firstLoad;
      const { current } = directory;
      const isSame = isDeepStrictEqual(candidate.directory, config.current.directory);
      // An export that cannot be read is no fault of the text, and `GET /status` reports it.
      return isSame && current && !('problem' in current) ? current : undefined;
    },
  };
}

/** The tools that a server has been seen to have. Undefined if none is pinned. */
export function readPinnedTools(database: Database, server: string): KnownServerTools | undefined {
  const { pins, changes } = new PinStore(database).pinsOf(server);
  const texts = [...[...pins.values()].flat(), ...changes.values()]
    .filter(({ item, text }) => item !== INSTRUCTIONS_PIN_NAME && text !== '')
    .map(({ item, text }) => [item, text] as const);
  const tools = [...new Map(texts).values()].map((text) => toToolSignature(JSON.parse(text)));
  return tools.length > 0 ? { tools, isPinned: true } : undefined;
}

/** Leaves `parameters` out if the schema allows properties that it does not list itself. */
export function toToolSignature(definition: unknown): ToolSignature {
  const name = stringAt(definition, 'name') ?? '';
  const schema = objectAt(definition, 'inputSchema');
  const isOpen = ['$ref', 'allOf', 'anyOf', 'oneOf', 'patternProperties'].some(
    (keyword) => keyword in schema,
  );
  if (isOpen || schema.additionalProperties || !isObject(schema.properties)) {
    return { name };
  }
  const types = Object.entries(schema.properties).map(
    ([key, each]) => [key, stringAt(each, 'type') ?? null] as const,
  );
  return { name, parameters: Object.fromEntries(types) };
}
