import { HTTPException } from 'hono/http-exception';
import { AuditReader } from '../../audit/reader/reader.js';
import { findAuditRecord } from '../../audit/search/search.js';
import type { Database } from '../../platform/database/database.js';
import { wholeNumberParameter } from '../api.js';
import { createRouter, type ControlRouter } from '../router.js';

/** Searches the audit log. */
export function auditRecordRoutes(database: Database): ControlRouter {
  // Two readers, so that the list does not wait for a chart.
  const lists = new AuditReader(database.name);
  const charts = new AuditReader(database.name, { isBackground: true });

  return createRouter({
    'GET /records': ({ query: { limit, before, after, ...filter } }, { req }) =>
      lists.query('list', { filter, page: { limit, before, after } }, req.raw.signal),
    'GET /records/:id': ({ id }) => {
      const parsed = wholeNumberParameter.safeParse(id);
      const record = parsed.success && findAuditRecord(database, parsed.data);
      if (!record) {
        throw new HTTPException(404, { message: 'The log has no such record.' });
      }
      return record;
    },
    'GET /histogram': ({ query }, { req }) => charts.query('chart', query, req.raw.signal),
  });
}
