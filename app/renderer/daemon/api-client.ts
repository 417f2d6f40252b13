import { createContext, use } from 'react';
import type { ControlRoute, ControlRequestArgs, RouteReply } from './types.js';

interface SendOptions {
  readonly query?: object;
  readonly body?: object;
  readonly signal?: AbortSignal;
  /** The others are the route's path parameters. */
  readonly [parameter: string]: unknown;
}

/** A reply with an error status. */
export class ControlApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** Calls the control API with this window's key. */
export class WindowApiClient {
  constructor(private readonly key: string) {}

  async request<Route extends ControlRoute>(
    route: Route,
    ...[options = {}]: ControlRequestArgs<Route>
  ): Promise<RouteReply<Route>> {
    // The daemon that served this page was built from the same contract.
    return (await (await this.send(route, options)).json()) as RouteReply<Route>;
  }

  openEventStream(signal: AbortSignal): Promise<Response> {
    return this.send('GET /events', { signal });
  }

  private async send(route: string, options: SendOptions): Promise<Response> {
    const [method, template = ''] = route.split(' ');
    const response = await fetch(`/api${fillPath(template, options)}`, {
      method,
      headers: { Authorization: `Bearer ${this.key}`, 'Content-Type': 'application/json' },
      body: options.body && JSON.stringify(options.body),
      signal: options.signal,
    }).catch((cause: unknown) => {
      throw new Error('The firewall did not answer. Is it still running?', { cause });
    });
    if (!response.ok) {
      throw new ControlApiError(response.status, await errorMessageOf(response));
    }
    return response;
  }
}

async function errorMessageOf(response: Response): Promise<string> {
  const body: unknown = await response.json().catch(() => undefined);
  const error = typeof body === 'object' && body !== null && 'error' in body && body.error;
  return typeof error === 'string' ? error : `The firewall answered with ${response.status}.`;
}

/** Puts each path parameter into a route's path as one segment, and appends the query. */
function fillPath(template: string, { query = {}, ...parameters }: SendOptions): string {
  const path = template.replace(/:(\w+)/g, (_, name: string) => {
    const value = String(parameters[name]);
    // A browser resolves these two however they are escaped, and would reach another route.
    if (value === '.' || value === '..') {
      throw new Error(`The window cannot use "${value}" as a name. Edit it on the Rules page.`);
    }
    return encodeURIComponent(value);
  });
  const pairs = Object.entries(query).filter(([, value]) => value !== undefined);
  return pairs.length > 0 ? `${path}?${new URLSearchParams(pairs).toString()}` : path;
}

export const ApiClientContext = createContext(new WindowApiClient(''));

export function useApiClient(): WindowApiClient {
  return use(ApiClientContext);
}
