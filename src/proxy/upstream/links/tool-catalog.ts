import type { Call, Peer } from '../../endpoint.js';
import {
  arrayAt,
  createRequest,
  isObject,
  stringAt,
  type JsonObject,
  type Request,
  type Response,
} from '../../wire/message.js';
import { collectPages } from '../../wire/pages.js';

const LIST_TIMEOUT_MS = 5000;

export interface CatalogSource {
  /** The `params` of a list request of our own. */
  readonly params: string;
  readonly agent: Peer;
  readonly send: (request: Request, call: Call) => Promise<Response>;
}

/** A server's tool definitions. They are noted as agents list them, and fetched only if none has. */
export class ToolCatalog {
  private tools: Promise<Map<unknown, JsonObject>> | undefined;

  constructor(private readonly source: CatalogSource) {}

  /** Gives the whole list as one page. */
  async list(request: Request, call: Call): Promise<Response> {
    const list = await collectPages(request, 'tools', (page) => this.source.send(page, call));
    if (!list.error && request.params.cursor === undefined) {
      this.tools = Promise.resolve(byName(list));
    }
    return list;
  }

  /** The definition of the tool that `call` names; an empty one if the server lists no such tool. */
  async find(call: Pick<Request, 'params'>): Promise<JsonObject> {
    this.tools ??= this.fetch();
    return (await this.tools).get(stringAt(call.params, 'name')) ?? {};
  }

  forget(): void {
    this.tools = undefined;
  }

  private fetch(): Promise<Map<unknown, JsonObject>> {
    const { params, agent } = this.source;
    const call = { signal: AbortSignal.timeout(LIST_TIMEOUT_MS), agent };
    // The call that needs a definition goes ahead without it, and meets the same fault itself.
    return this.list(createRequest('tools/list', params), call).then(
      byName,
      () => new Map<unknown, JsonObject>(),
    );
  }
}

function byName({ result }: Response): Map<unknown, JsonObject> {
  return new Map(
    arrayAt(result, 'tools')
      .filter(isObject)
      .map((tool) => [tool.name, tool]),
  );
}
