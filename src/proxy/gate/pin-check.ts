import type { Redactor } from '../../credentials/redactor.js';
import {
  definitionOfInstructions,
  definitionOfTool,
  INSTRUCTIONS,
  type Definition,
} from '../../guards/definitions.js';
import type { Finding } from '../../guards/finding.js';
import { describeChange, type Audience, type Pins } from '../../guards/pins.js';
import type { Link } from '../upstream/links/link.js';
import { mapStrings } from '../wire/json-text.js';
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
} from '../wire/message.js';
import { filterItems } from '../wire/pages.js';
import { capabilitiesOf, isStateless } from '../wire/stateless.js';

/** Holds what one server says of itself, to one agent, against the pins. */
export class PinCheck {
  /** The catalogs that have been compared as a whole. */
  private readonly reviewed = new WeakSet<readonly JsonObject[]>();

  constructor(
    private readonly pins: Pins,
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
    if (text === '' && this.pins.hasSeen(this.server, INSTRUCTIONS)) {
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
  ): Promise<(mode: Finding['mode']) => Finding[]> {
    const audience = audienceOf(link, call);
    const name = stringAt(call.params, 'name') ?? '';
    const named = (catalog: readonly JsonObject[]): Definition[] =>
      catalog.filter((tool) => tool.name === name).map((tool) => this.define(tool, audience));
    const waits = ({ digest }: Definition): boolean =>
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
    const isUnflagged = (definition: Definition): boolean =>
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
      definitions.flatMap((definition): Finding[] => {
        const kind = this.pins.check(this.server, audience, definition);
        if (!kind) {
          return [];
        }
        const text = `${describeChange({ item: definition.item, kind })} The person can review it with: mcp-firewall pins list`;
        return [{ guard: 'pins', code: `pin-${kind}`, mode, text }];
      });
  }

  /** Pins are stored, so they are of what an agent is shown, which holds no credential. */
  private define(tool: JsonObject, audience: Audience): Definition {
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
function define(tool: JsonObject, { hasSession }: Audience): Definition {
  return definitionOfTool(tool, !hasSession || stringAt(tool, 'outputSchema', 'type') === 'object');
}

const audiences = new WeakMap<Request, Audience>();

function audienceOf({ handshake: { opener } }: Link, message: Request | Notification): Audience {
  if (message.kind === 'request' && isStateless(message)) {
    return declaredIn(message);
  }
  const audience = audiences.get(opener) ?? declaredIn(opener);
  audiences.set(opener, audience);
  return audience;
}

/** Servers offer tools by what a client can do. The details of a capability are left out. */
function declaredIn(source: Request): Audience {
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
