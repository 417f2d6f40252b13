import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { z } from 'zod';
import { AuditReader } from '../../audit/reader/reader.js';
import { findAuditRecord } from '../../audit/search/search.js';
import type { Database } from '../../platform/database/database.js';
import type { HistogramReply } from '../api.js';
import { queryOf } from '../requests.js';

const MAX_TEXT = 1024;
const MAX_NAME = 2048;
const MAX_LIMIT = 500;

const name = z.string().max(MAX_NAME).optional();
const flag = z.literal('1').transform(Boolean).optional();
const time = z.iso.datetime({ offset: true }).transform(Date.parse).optional();
const whole = z
  .string()
  .regex(/^\d{1,15}$/, { error: 'Expected a whole number.' })
  .transform(Number);

/** Reads a `Search` as a `Filter`. */
export const searchSchema = z.object({
  text: z.string().max(MAX_TEXT).optional(),
  typing: flag,
  server: name,
  tool: name,
  agent: name,
  decision: z.enum(['allow', 'deny']).optional(),
  simulated: flag,
  since: time,
  until: time,
});

const listSchema = searchSchema.extend({
  limit: whole.pipe(z.number().min(1).max(MAX_LIMIT)).default(100),
  before: whole.optional(),
  after: whole.optional(),
});

/** Searching the audit log. */
export function auditRecordRoutes(database: Database): Hono {
  const app = new Hono();
  // Two, so that the list does not wait for a chart.
  const lists = new AuditReader(database.name);
  const charts = new AuditReader(database.name, { isBackground: true });

  app.get('/records', async (context) => {
    const { limit, before, after, ...filter } = queryOf(context, listSchema);
    const page = { limit, before, after };
    return context.json(await lists.query('list', { filter, page }, context.req.raw.signal));
  });

  app.get('/records/:id', (context) => {
    const id = whole.safeParse(context.req.param('id'));
    const record = id.success && findAuditRecord(database, id.data);
    if (!record) {
      throw new HTTPException(404, { message: 'The log has no such record.' });
    }
    return context.json(record);
  });

  app.get('/histogram', async (context) => {
    const chart = await charts.query(
      'chart',
      queryOf(context, searchSchema),
      context.req.raw.signal,
    );
    return context.json(chart satisfies HistogramReply);
  });
  return app;
}
