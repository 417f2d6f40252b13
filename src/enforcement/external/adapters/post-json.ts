import { randomUUID } from 'node:crypto';
import type { z } from 'zod';
import { readBodyText } from '../../../platform/network/read-body.js';
import type { DecisionEndpoint } from '../adapter.js';

const MAX_REPLY_BYTES = 1024 * 1024;

/** A URL without a path gets `usualPath`. Throws unless the reply is a 200 of this shape. */
export async function postJson<Reply>(
  { network, url, headers, tls, signal }: DecisionEndpoint,
  usualPath: string,
  body: string,
  shape: z.ZodType<Reply>,
): Promise<Reply> {
  const id = randomUUID();
  const endpoint = url.pathname === '/' ? new URL(usualPath + url.search, url) : url;
  const response = await network.fetch(endpoint, {
    method: 'POST',
    headers: {
      ...headers,
      accept: 'application/json',
      'content-type': 'application/json',
      'x-request-id': id,
    },
    body,
    tls,
    signal,
  });
  if (response.status !== 200) {
    response.body.destroy();
    const hint = [401, 403].includes(response.status) ? '. Check its "headers"' : '';
    throw new Error(`it answered HTTP ${response.status}${hint}`);
  }
  const parsed = shape.safeParse(parse(await readBodyText(response.body, MAX_REPLY_BYTES)));
  if (!parsed.success) {
    throw new Error('its reply holds no decision');
  }
  return parsed.data;
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error('its reply is not JSON');
  }
}
