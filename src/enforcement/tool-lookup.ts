import { objectAt, type JsonObject } from '../platform/json/values.js';
import { UNKNOWN_FACT, type MaybeUnknown } from '../policy/facts.js';
import type { DeclaredClientCapabilities } from './guards/pins/pin-registry.js';

/** A server's tool definitions, or why it failed to list them. */
type ToolListing = readonly JsonObject[] | Error;

/** A tool's annotations. They are unknown if the server failed to list its tools. */
export type ToolAnnotations = MaybeUnknown<JsonObject>;

/** A connected server, as far as the rules and the guards need it. */
export interface ToolDefinitionSource {
  /** Those that the agent declared. A server may offer different tools for each set. */
  readonly clientCapabilities: DeclaredClientCapabilities;
  /** With `refresh`, asks the server even if it has listed them before. */
  listTools(refresh: boolean): Promise<ToolListing>;
}

/** The tool definitions for one call. They are fetched only if a rule or a guard asks. */
export class ToolLookup {
  /** Undefined until `load` has resolved. */
  listing: ToolListing | undefined;

  constructor(
    readonly source: ToolDefinitionSource,
    readonly tool: string,
  ) {}

  get annotations(): ToolAnnotations | undefined {
    const { listing, tool } = this;
    if (listing instanceof Error) {
      return UNKNOWN_FACT;
    }
    const definition = listing?.findLast(({ name }) => name === tool);
    return listing && objectAt(definition, 'annotations');
  }

  async load(refresh = false): Promise<ToolListing> {
    if (refresh || !this.listing) {
      this.listing = await this.source.listTools(refresh);
    }
    return this.listing;
  }
}
