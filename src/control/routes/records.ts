import { hash, randomBytes, randomUUID } from 'node:crypto';
import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { AuditReader } from '../../audit/reader/reader.js';
import { REPORT_FORMATS, type AuditReportRequest } from '../../audit/reports/report.js';
import { findAuditRecord } from '../../audit/search/search.js';
import { createExpiryCheck } from '../../platform/clock.js';
import type { Database } from '../../platform/database/database.js';
import { messageOf } from '../../platform/errors.js';
import { integerParamSchema, type ReportJob } from '../api.js';
import { createControlRouter, type ControlRouter } from '../router.js';

/** Searches the audit log. */
export function auditRecordRoutes(database: Database): ControlRouter {
  // Two readers, so that the list does not wait for a chart.
  const lists = new AuditReader(database.name);
  const charts = new AuditReader(database.name, { isBackground: true });

  return createControlRouter({
    'GET /records': ({ query: { limit, before, after, ...filter } }, { req }) =>
      lists.query('list', { filter, page: { limit, before, after } }, req.raw.signal),
    'GET /records/:id': ({ id }) => {
      const parsed = integerParamSchema.safeParse(id);
      const record = parsed.success && findAuditRecord(database, parsed.data);
      if (!record) {
        throw new HTTPException(404, { message: 'The log has no such record.' });
      }
      return record;
    },
    'GET /histogram': ({ query }, { req }) => charts.query('chart', query, req.raw.signal),
  });
}

const TICKET_LIFETIME_MS = 60_000;
const MAX_JOBS = 64;
const MAX_RUNNING = 4;

interface ExportEntry {
  readonly job: ReportJob;
  readonly request: AuditReportRequest;
  readonly ticketDigest: string;
  readonly hasExpired: () => boolean;
}

/**
 * Reports for the window. A browser streams a download to disk only from a plain link, which cannot
 * carry a key. So `downloads` needs none, and takes a ticket that `api` gave out.
 */
export function reportDownloadRoutes(
  databaseFile: string,
  now = Date.now,
): { api: ControlRouter; downloads: Hono } {
  let entries: ExportEntry[] = [];

  const find = (matches: (each: ExportEntry) => boolean): ExportEntry | undefined => {
    const found = entries.find(matches);
    if (found?.job.state === 'waiting' && found.hasExpired()) {
      fail(found.job, 'The download did not start within a minute.');
    }
    return found;
  };

  const api = createControlRouter({
    'POST /exports': ({ body: { format, ...filter } }) => {
      const ticket = randomBytes(32).toString('base64url');
      const url = `/api/downloads/${ticket}`;
      const job: ReportJob = { id: randomUUID(), url, state: 'waiting', records: 0, progress: 0 };
      entries = entries.filter(
        (each, index) => isRunning(each) || index > entries.length - MAX_JOBS,
      );
      entries.push({
        job,
        request: { format, filter },
        ticketDigest: hash('sha256', ticket),
        hasExpired: createExpiryCheck(TICKET_LIFETIME_MS, now),
      });
      return job;
    },
    'GET /exports/:id': ({ id }) => {
      const found = find(({ job }) => job.id === id);
      if (!found) {
        throw new HTTPException(404, { message: 'There is no such export.' });
      }
      return found.job;
    },
  });

  const downloads = new Hono();
  downloads.get('/downloads/:ticket', (context) => {
    // Hono sends HEAD here too, and would drop the stream unread.
    if (context.req.method !== 'GET') {
      return context.body(null, 405, { Allow: 'GET' });
    }
    const digest = hash('sha256', context.req.param('ticket'));
    const found = find(({ ticketDigest }) => ticketDigest === digest);
    if (found?.job.state !== 'waiting') {
      const message = 'This download has been used, or has expired. Export again.';
      throw new HTTPException(404, { message });
    }
    if (entries.filter(isRunning).length >= MAX_RUNNING) {
      const message = `${MAX_RUNNING} exports are running. Wait for one to end, and export again.`;
      fail(found.job, message);
      throw new HTTPException(429, { message });
    }

    const { extension, mediaType } = REPORT_FORMATS[found.request.format];
    const day = new Date(now()).toISOString().slice(0, 10);
    return context.body(streamReport(found, databaseFile), 200, {
      'Content-Type': `${mediaType}; charset=utf-8`,
      'Content-Disposition': `attachment; filename="mcp-firewall-${day}.${extension}"`,
    });
  });
  return { api, downloads };
}

/** A failure breaks the stream, so that a browser does not take half a file for the whole. */
function streamReport(
  { job, request }: ExportEntry,
  databaseFile: string,
): ReadableStream<Uint8Array> {
  const reader = new AuditReader(databaseFile, {
    isBackground: true,
    onIdle: () => fail(job, 'The download stalled.'),
  });
  job.state = 'running';

  const nextText = async (): Promise<string> => {
    while (job.state === 'running') {
      const chunk = await reader.query('nextChunk', request);
      if (!chunk) {
        job.state = 'done';
        return '';
      }
      job.records = chunk.records;
      job.progress = chunk.progress;
      if (chunk.text !== '') {
        return chunk.text;
      }
    }
    throw new Error(job.error);
  };

  return new ReadableStream({
    async pull(controller) {
      try {
        const text = await nextText();
        if (text === '') {
          reader.close();
          controller.close();
        } else {
          controller.enqueue(Buffer.from(text));
        }
      } catch (error) {
        fail(job, messageOf(error));
        reader.close();
        throw error;
      }
    },
    cancel() {
      fail(job, 'The download was cancelled.');
      reader.close();
    },
  });
}

function isRunning({ job }: ExportEntry): boolean {
  return job.state === 'running';
}

function fail(job: ReportJob, error: string): void {
  if (job.state === 'waiting' || job.state === 'running') {
    job.state = 'failed';
    job.error = error;
  }
}
