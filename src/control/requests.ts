import type { Context } from 'hono';
import { HTTPException } from 'hono/http-exception';
import type { z } from 'zod';

/** No error here quotes the body, which may hold a secret. */
export async function bodyOf<Value>(context: Context, schema: z.ZodType<Value>): Promise<Value> {
  return parse(await context.req.json().catch(() => undefined), schema);
}

/** An empty parameter counts as absent. */
export function queryOf<Value>(context: Context, schema: z.ZodType<Value>): Value {
  const given = Object.entries(context.req.query()).filter(([, value]) => value !== '');
  return parse(Object.fromEntries(given), schema);
}

function parse<Value>(input: unknown, schema: z.ZodType<Value>): Value {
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
