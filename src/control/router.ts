import { Hono, type Context } from 'hono';
import { HTTPException } from 'hono/http-exception';
import type { z } from 'zod';
import {
  CONTROL_ROUTES,
  type ControlRoute,
  type ParsedRouteRequest,
  type RouteReply,
  type RouteSchemas,
} from './api.js';
import type { ControlClientType } from './control-keys.js';

export type ControlHonoEnv = { Variables: { clientType: ControlClientType } };
export type ControlRouter = Hono<ControlHonoEnv>;
export type ControlRequestContext = Context<ControlHonoEnv>;

type Handlers = {
  readonly [Route in ControlRoute]?: (
    request: ParsedRouteRequest<Route>,
    context: ControlRequestContext,
  ) => RouteReply<Route> | Promise<RouteReply<Route>>;
};

/** Serves some of `CONTROL_ROUTES`. A handler gets a validated request, and returns the reply's body. */
export function createControlRouter(handlers: Handlers): ControlRouter {
  const router = new Hono<ControlHonoEnv>();
  for (const [route, handler] of Object.entries(handlers)) {
    const [method = '', path = ''] = route.split(' ');
    // `Object.entries` loses the link between a route, its schemas and its handler.
    const { query, body, reply }: RouteSchemas = CONTROL_ROUTES[route as ControlRoute];
    router.on(method, path, async (context) => {
      const { req } = context;
      // An empty query parameter counts as absent.
      const given = Object.entries(req.query()).filter(([, value]) => value !== '');
      const request = {
        ...req.param(),
        query: query && validateRequest(Object.fromEntries(given), query),
        body: body && validateRequest(await req.json().catch(() => undefined), body),
      };
      const result = await handler(request as never, context);
      return context.json(reply ? result : {});
    });
  }
  return router;
}

/** Fails with 400. The error never quotes the input, which may hold a secret. */
export function validateRequest<Value>(input: unknown, schema: z.ZodType<Value>): Value {
  const parsed = schema.safeParse(input);
  if (!parsed.success) {
    const faults = parsed.error.issues.map(
      ({ path, message }) => `${path.join('.') || 'body'}: ${message}`,
    );
    throw new HTTPException(400, { message: faults.join('; ') });
  }
  return parsed.data;
}

export function toIsoTime(time: number): string;
export function toIsoTime(time: number | null | undefined): string | null;
export function toIsoTime(time: number | null | undefined): string | null {
  return typeof time === 'number' ? new Date(time).toISOString() : null;
}
