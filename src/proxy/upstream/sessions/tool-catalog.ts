import { errorCodeOf, quoteName, RefusalError } from '../../../enforcement/refusal.js';
import { arrayAt, isObject, stringAt, type JsonObject } from '../../../platform/json/values.js';
import type { AgentPeer, RequestContext, SendRequest } from '../../endpoint.js';
import { createRequest, type McpRequest, type McpResponse } from '../../wire/message.js';
import { collectListPages } from '../../wire/pages.js';
import { SessionExpiredError } from '../errors.js';

const LIST_TIMEOUT_MS = 5000;

/** Caches a server's tool definitions from the agent's `tools/list`, or fetches them on demand. */
export class ToolCatalog {
  private tools: Promise<readonly JsonObject[]> | undefined;

  constructor(
    private readonly send: SendRequest,
    private readonly agent: AgentPeer,
    /** The `params` of a list request of our own. */
    private readonly params = '{}',
  ) {}

  /** Returns the whole list as one page. */
  async list(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const list = await this.collect(request, context);
    if (!list.error && request.params.cursor === undefined) {
      this.tools = Promise.resolve(toolsOf(list));
    }
    return list;
  }

  /** Rejects if the server fails to list them. A failure is not kept: the next call asks again. */
  all(): Promise<readonly JsonObject[]> {
    if (!this.tools) {
      const tools = (this.tools = this.fetch());
      tools.catch(() => this.tools === tools && this.forget());
    }
    return this.tools;
  }

  /**
   * The definition of the tool that `request` names. It is empty for a tool that is not listed, and
   * missing if the server fails to list its tools.
   */
  async find(request: Pick<McpRequest, 'params'>): Promise<JsonObject | undefined> {
    const tools = await this.all().catch((error: unknown) => {
      if (error instanceof SessionExpiredError) {
        throw error;
      }
      return undefined;
    });
    return tools && (tools.findLast(({ name }) => name === request.params.name) ?? {});
  }

  forget(): void {
    this.tools = undefined;
  }

  private collect(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    return collectListPages(request, 'tools', (page) => this.send(page, context));
  }

  private async fetch(): Promise<readonly JsonObject[]> {
    const context = { signal: AbortSignal.timeout(LIST_TIMEOUT_MS), agent: this.agent };
    const request = createRequest('tools/list', this.params);
    const list = await this.collect(request, context).catch((error: unknown) => {
      throw context.signal.aborted ? unlisted('it did not answer in time') : error;
    });
    if (list.error && list.error.code !== errorCodeOf('unknown-method')) {
      throw unlisted(`it answered ${quoteName(stringAt(list.error, 'message') ?? '')}`);
    }
    return toolsOf(list);
  }
}

function toolsOf({ result }: McpResponse): JsonObject[] {
  return arrayAt(result, 'tools').filter(isObject);
}

function unlisted(why: string): RefusalError {
  const message = `The server's tools could not be checked: ${why}.`;
  return new RefusalError('upstream-unavailable', message);
}
