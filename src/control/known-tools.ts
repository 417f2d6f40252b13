/** What the daemon knows of each server's tools, for checking the names in rules. */
import type { ServerConfig } from '../config/schema.js';
import { INSTRUCTIONS_PIN_NAME } from '../enforcement/guards/pins/definitions.js';
import { PinStore } from '../enforcement/guards/pins/pin-registry.js';
import {
  isServerInForce,
  type KnownServerTools,
} from '../enforcement/policy-testing/check-rules.js';
import type { Database } from '../platform/database/database.js';
import { arrayAt, isObject, objectAt, stringAt } from '../platform/json/values.js';
import type { ToolSignature } from '../policy/criteria/criterion.js';
import { waitAtMost } from '../proxy/rpc.js';
import type { ControlContext } from './context.js';

/** How long after a listing began a check still waits for it. */
const WAIT_MS = 5000;
const REUSE_MS = 5 * 60_000;

interface Listing {
  /** The server's settings when it was asked. */
  readonly fingerprint: string;
  readonly startedAt: number;
  /** Undefined if the server failed. */
  readonly tools: Promise<ToolSignature[] | undefined>;
  endedAt?: number;
  /** Set if a check went on without it. */
  isLate?: boolean;
}

/**
 * The editor checks its text at every pause in typing, and a listing starts a copy of the server.
 * So each answer, or failure, is reused until it is old or the server's settings change.
 */
export class KnownToolsCache {
  private readonly listings = new Map<string, Listing>();

  constructor(
    private readonly services: Pick<ControlContext, 'config' | 'proxy' | 'database' | 'changes'>,
  ) {}

  async list(servers: readonly ServerConfig[]): Promise<Map<string, KnownServerTools>> {
    const { config, database } = this.services;
    const known = new Map<string, KnownServerTools>();
    const inForce = servers.filter((server) => isServerInForce(server, config.current.servers));
    await Promise.all(
      inForce.map(async ({ name }) => {
        const listing = this.listingOf(name);
        const waitMs = Math.max(0, listing.startedAt + WAIT_MS - performance.now());
        const tools = await waitAtMost(waitMs, listing.tools);
        listing.isLate = listing.endedAt === undefined;
        const found = tools ? { tools } : readPinnedTools(database, name);
        if (found) {
          known.set(name, found);
        }
      }),
    );
    return known;
  }

  private listingOf(name: string): Listing {
    const { proxy, changes } = this.services;
    const { fingerprint } = proxy.serverState(name);
    const now = performance.now();
    const last = this.listings.get(name);
    if (last?.fingerprint === fingerprint && now - (last.endedAt ?? now) < REUSE_MS) {
      return last;
    }
    const tools = proxy
      .probeServer(name)
      .then(({ result }) => arrayAt(result, 'tools').map(toToolOutline))
      .catch(() => undefined)
      .finally(() => {
        listing.endedAt = performance.now();
        if (listing.isLate) {
          changes.announce('config');
        }
      });
    const listing: Listing = { fingerprint, startedAt: now, tools };
    this.listings.set(name, listing);
    return listing;
  }
}

/** The tools that a server has been seen to have. Undefined if none is pinned. */
export function readPinnedTools(database: Database, server: string): KnownServerTools | undefined {
  const { pins, changes } = new PinStore(database).pinsOf(server);
  const texts = [...[...pins.values()].flat(), ...changes.values()]
    .filter(({ item, text }) => item !== INSTRUCTIONS_PIN_NAME && text !== '')
    .map(({ item, text }) => [item, text] as const);
  const tools = [...new Map(texts).values()].map((text) => toToolOutline(JSON.parse(text)));
  return tools.length > 0 ? { tools, isPinned: true } : undefined;
}

/** A schema that takes further properties by name or through a reference lists only some. */
export function toToolOutline(definition: unknown): ToolSignature {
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
