import type { Redactor } from '../../credentials/redaction/redactor.js';
import { mapJsonStrings } from '../../platform/json/json-text.js';
import { stringAt, type JsonObject } from '../../platform/json/values.js';
import { auditUnavailableError, RefusalError } from '../refusal.js';
import type { ToolLookup } from '../tool-lookup.js';
import type { GuardFinding } from './finding.js';
import type { Guard } from './guard.js';
import {
  definitionOfInstructions,
  definitionOfTool,
  describePinChange,
  INSTRUCTIONS_PIN_NAME,
  type DeclaredClientCapabilities,
  type PinnedDefinition,
  type PinRegistry,
} from './pins/pin-registry.js';

/**
 * Guards against tool poisoning and rug pulls: compares a server's tools and instructions with
 * those that were pinned at the first connection. Every mode but `off` notes a change.
 */
export function pinsGuard({ pins, redactor }: { pins: PinRegistry; redactor: Redactor }): Guard {
  /** The lists of tools that have been compared as a whole. */
  const reviewed = new WeakSet<readonly JsonObject[]>();

  /** Pins are stored, so they are made of what the agent is shown, which holds no credential. */
  function define(tool: JsonObject, client: DeclaredClientCapabilities): PinnedDefinition {
    // A client with a session is never shown an output schema that is not an object's.
    const hasOutput = !client.hasSession || stringAt(tool, 'outputSchema', 'type') === 'object';
    const definition = definitionOfTool(tool, hasOutput);
    if (!redactor.mayHoldCredential(definition.text)) {
      return definition;
    }
    const masked = mapJsonStrings(JSON.stringify(tool), redactor.maskCredentials);
    // The cast holds because only its strings have changed.
    return definitionOfTool(JSON.parse(masked) as JsonObject, hasOutput);
  }

  /** A tool that the server does not list has told the model nothing, and is left to the rules. */
  function definitionsOf({ listing = [], tool, source }: ToolLookup): PinnedDefinition[] {
    return (listing instanceof Error ? [] : listing)
      .filter(({ name }) => name === tool)
      .map((each) => define(each, source.clientCapabilities));
  }

  async function load(
    server: string,
    tools: ToolLookup,
    refresh: boolean,
  ): Promise<readonly JsonObject[]> {
    const listing = await tools.load(refresh);
    // A server that has listed its tools before cannot escape its pins by failing to.
    if (listing instanceof Error && pins.hasListed(server)) {
      throw listing;
    }
    return listing instanceof Error ? [] : listing;
  }

  /** The agent may call without listing, so the list is compared here too. */
  async function review(server: string, tools: ToolLookup): Promise<void> {
    const client = tools.source.clientCapabilities;
    const isPending = ({ digest }: PinnedDefinition): boolean =>
      digest === pins.pendingDigest(server, tools.tool);

    let listing = await load(server, tools, false);
    if (
      pins.pendingDigest(server, tools.tool) !== undefined &&
      !definitionsOf(tools).some(isPending)
    ) {
      // Another connection has seen a change. That this one has not does not take it back.
      listing = await load(server, tools, true);
      reviewed.add(listing);
    }
    // Whatever is refused must be among the changes that the user can accept.
    const isUnflagged = (definition: PinnedDefinition): boolean =>
      !isPending(definition) && pins.check(server, client, definition) !== undefined;
    if (listing.length > 0 && (!reviewed.has(listing) || definitionsOf(tools).some(isUnflagged))) {
      const definitions = listing.map((tool) => define(tool, client));
      pins.review(server, client, definitions);
      reviewed.add(listing);
    }
  }

  return {
    prepareCall: ({ server, tools }) =>
      server.guards.pins === 'off'
        ? undefined
        : review(server.name, tools).catch((error: unknown) => {
            // Pins share the log's database, so they may be the first to meet its fault.
            throw error instanceof RefusalError ? error : auditUnavailableError(error);
          }),

    checkCall({ server, tools }) {
      const mode = server.guards.pins;
      if (mode === 'off' || !tools) {
        return [];
      }
      return definitionsOf(tools).flatMap((definition): GuardFinding[] => {
        const kind = pins.check(server.name, tools.source.clientCapabilities, definition);
        if (!kind) {
          return [];
        }
        const text = `${describePinChange({ item: definition.item, kind })} The user can review it with: mcp-firewall pins list`;
        return [{ guard: 'pins', code: `pin-${kind}`, mode, text }];
      });
    },

    filterTools({ server, clientCapabilities }, tools) {
      if (server.guards.pins === 'off') {
        return tools;
      }
      const definitions = tools.map((tool) => define(tool, clientCapabilities));
      const changes = pins.review(server.name, clientCapabilities, definitions);
      return server.guards.pins === 'deny' ? tools.filter((_, index) => !changes[index]) : tools;
    },

    allowsInstructions({ server, clientCapabilities }, text) {
      const mode = server.guards.pins;
      // That there were none is pinned too, but their going away harms nobody.
      if (mode === 'off' || (text === '' && pins.hasSeen(server.name, INSTRUCTIONS_PIN_NAME))) {
        return true;
      }
      const definition = definitionOfInstructions(redactor.maskCredentials(text));
      const [change] = pins.review(server.name, clientCapabilities, [definition]);
      // `ask` withholds them too, because there is no call to ask about.
      return !change || mode === 'log';
    },
  };
}
