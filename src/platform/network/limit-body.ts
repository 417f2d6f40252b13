import type { MiddlewareHandler } from 'hono';
import { bodyLimit } from 'hono/body-limit';

/** Hono's `bodyLimit` copies a chunked request, which needs a real `Request` and not the Node adapter's. */
export function limitRequestBody(maxSize: number): MiddlewareHandler {
  const limit = bodyLimit({ maxSize });
  return (context, next) => {
    const { url, method, headers, body } = context.req.raw;
    context.req.raw = new Request(url, { method, headers, body, duplex: 'half' });
    return limit(context, next);
  };
}
