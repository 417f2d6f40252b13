import { createContext, use } from 'react';

type Method = 'POST' | 'PUT' | 'DELETE';

/** The daemon answered, and said no. */
export class ControlApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** The control API, as the holder of a window's key. */
export class WindowApiClient {
  constructor(private readonly key: string) {}

  get<Reply>(route: string, query: object = {}, signal?: AbortSignal): Promise<Reply> {
    const pairs = Object.entries(query).filter(([, value]) => value !== undefined);
    const search = pairs.length > 0 ? `?${new URLSearchParams(pairs).toString()}` : '';
    return this.json(route + search, { signal });
  }

  send<Reply = unknown>(method: Method, route: string, body?: object): Promise<Reply> {
    return this.json(route, { method, body: body && JSON.stringify(body) });
  }

  async open(route: string, init: RequestInit): Promise<Response> {
    const headers = { Authorization: `Bearer ${this.key}`, 'Content-Type': 'application/json' };
    const response = await fetch(`/api${route}`, { ...init, headers }).catch((cause: unknown) => {
      throw new Error('The firewall did not answer. Is it still running?', { cause });
    });
    if (!response.ok) {
      throw new ControlApiError(response.status, await failureOf(response));
    }
    return response;
  }

  private async json<Reply>(route: string, init: RequestInit): Promise<Reply> {
    // The daemon that served this page was built from the same types.
    return (await (await this.open(route, init)).json()) as Reply;
  }
}

async function failureOf(response: Response): Promise<string> {
  const body: unknown = await response.json().catch(() => undefined);
  const said = typeof body === 'object' && body !== null && 'error' in body && body.error;
  return typeof said === 'string' ? said : `The firewall answered with ${response.status}.`;
}

/** A route in which each value stays one segment, whoever chose it. */
export function path(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  const segments = values.map((value) => {
    // A browser resolves these two however they are escaped, and would reach another route.
    if (value === '.' || value === '..') {
      throw new Error(`The window cannot address "${value}". Edit it on the Rules page.`);
    }
    return encodeURIComponent(value);
  });
  return String.raw(parts, ...segments);
}

export const ApiClientContext = createContext(new WindowApiClient(''));

export function useApiClient(): WindowApiClient {
  return use(ApiClientContext);
}
