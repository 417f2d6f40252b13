import type { Redactor } from '../../credentials/redactor.js';
import type { Link } from '../../proxy/upstream/links/link.js';
import { mapStrings } from '../../proxy/wire/json-text.js';
import {
  arrayAt,
  edit,
  isObject,
  objectAt,
  stringAt,
  type JsonObject,
  type Notification,
  type Request,
  type Response,
} from '../../proxy/wire/message.js';
import { filterItems } from '../../proxy/wire/pages.js';
import { capabilitiesOf, isStateless } from '../../proxy/wire/stateless.js';
import type { GuardFinding } from './guard.js';
import {
  definitionOfInstructions,
  definitionOfTool,
  INSTRUCTIONS_PIN_NAME,
  type PinnedDefinition,
} from './pins/definitions.js';
import {
  describePinChange,
  type ClientCapabilities,
  type PinRegistry,
} from './pins/pin-registry.js';

/** Holds what one server says of itself, to one agent, against the pins. */
export class PinCheck {
  /** The catalogs that have been compared as a whole. */
  private readonly reviewed = new WeakSet<readonly JsonObject[]>();

  constructor(
    private readonly pins: PinRegistry,
    private readonly server: string,
    private readonly redactor: Redactor,
  ) {}

  /** Gives the list without the tools that differ from their pins. */
  filterList(link: Link, request: Request, list: Response): Response {
    const audience = audienceOf(link, request);
    const tools = arrayAt(list.result, 'tools').filter(isObject);
    const kinds = this.pins.review(
      this.server,
      audience,
      tools.map((tool) => this.define(tool, audience)),
    );
    const withheld = new Set<unknown>(tools.filter((_, index) => kinds[index]));
    return filterItems(list, 'tools', (tool) => !withheld.has(tool));
  }

  /** Gives the greeting without instructions that differ from their pin. */
  filterGreeting(link: Link, request: Request, greeting: Response): Response {
    const text = stringAt(greeting.result, 'instructions') ?? '';
    // That there were none is pinned too, but their going away harms nobody.
    if (text === '' && this.pins.hasSeen(this.server, INSTRUCTIONS_PIN_NAME)) {
      return greeting;
    }
    const [kind] = this.pins.review(this.server, audienceOf(link, request), [
      definitionOfInstructions(this.redactor.maskCredentials(text)),
    ]);
    return kind ? edit(greeting, ['result', 'instructions'], undefined) : greeting;
  }

  /**
   * For an agent that may not have listed. Gives a check to make at the last moment. A tool that
   * the server does not list has told the model nothing, and is left to the rules.
   */
  async prepare(
    link: Link,
    call: Request | Notification,
  ): Promise<(mode: GuardFinding['mode']) => GuardFinding[]> {
    const audience = audienceOf(link, call);
    const name = stringAt(call.params, 'name') ?? '';
    const named = (catalog: readonly JsonObject[]): PinnedDefinition[] =>
      catalog.filter((tool) => tool.name === name).map((tool) => this.define(tool, audience));
    const waits = ({ digest }: PinnedDefinition): boolean =>
      digest === this.pins.waiting(this.server, name);

    let catalog = await this.catalogOf(link);
    if (this.pins.waiting(this.server, name) !== undefined && !named(catalog).some(waits)) {
      // Another connection has seen a change. If this one has not, that does not take it back.
      link.tools.forget();
      catalog = await this.catalogOf(link);
      this.reviewed.add(catalog);
    }
    const definitions = named(catalog);
    // Whatever is refused must be there for the person to accept.
    const isUnflagged = (definition: PinnedDefinition): boolean =>
      !waits(definition) && this.pins.check(this.server, audience, definition) !== undefined;
    if (catalog.length > 0 && (!this.reviewed.has(catalog) || definitions.some(isUnflagged))) {
      this.pins.review(
        this.server,
        audience,
        catalog.map((tool) => this.define(tool, audience)),
      );
      this.reviewed.add(catalog);
    }
    return (mode) =>
      definitions.flatMap((definition): GuardFinding[] => {
        const kind = this.pins.check(this.server, audience, definition);
        if (!kind) {
          return [];
        }
        const text = `${describePinChange({ item: definition.item, kind })} The person can review it with: mcp-firewall pins list`;
        return [{ guard: 'pins', code: `pin-${kind}`, mode, text }];
      });
  }

  /** Pins are stored, so they are of what an agent is shown, which holds no credential. */
  private define(tool: JsonObject, audience: ClientCapabilities): PinnedDefinition {
    const { redactor } = this;
    const definition = define(tool, audience);
    if (!redactor.mayHoldCredential(definition.text)) {
      return definition;
    }
    const masked = mapStrings(JSON.stringify(tool), redactor.maskCredentials);
    // The cast holds because only its strings have changed.
    return define(JSON.parse(masked) as JsonObject, audience);
  }

  /** A server that has listed its tools before cannot escape its pins by failing to. */
  private catalogOf({ tools }: Link): Promise<readonly JsonObject[]> {
    return tools.all().catch((error: unknown) => {
      if (!this.pins.hasListed(this.server)) {
        return [];
      }
      throw error;
    });
  }
}

/** A session is never shown an output schema that is not an object's. */
function define(tool: JsonObject, { hasSession }: ClientCapabilities): PinnedDefinition {
  return definitionOfTool(tool, !hasSession || stringAt(tool, 'outputSchema', 'type') === 'object');
}

const audiences = new WeakMap<Request, ClientCapabilities>();

function audienceOf(
  { handshake: { opener } }: Link,
  message: Request | Notification,
): ClientCapabilities {
  if (message.kind === 'request' && isStateless(message)) {
    return declaredIn(message);
  }
  const audience = audiences.get(opener) ?? declaredIn(opener);
  audiences.set(opener, audience);
  return audience;
}

/** Servers offer tools by what a client can do. The details of a capability are left out. */
function declaredIn(source: Request): ClientCapabilities {
  const hasSession = !isStateless(source);
  const declared = hasSession ? objectAt(source.params, 'capabilities') : capabilitiesOf(source);
  const inner = (name: string): string[] =>
    Object.keys(objectAt(declared, name)).map((key) => `${name}.${key}`);
  const names = [
    ...Object.keys(declared),
    ...['elicitation', 'sampling', 'extensions', 'experimental'].flatMap(inner),
  ];
  return { capabilities: names.sort().join(' '), hasSession };
}
