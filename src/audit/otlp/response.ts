/** Judges a collector's reply, by "OTLP/HTTP Response" in the OTLP specification. */
import type { IncomingHttpHeaders } from 'node:http';
import { z } from 'zod';
import { ProtobufReader } from '../../platform/network/protobuf.js';

const RESPONSE = { partialSuccess: 1 };
const PARTIAL_SUCCESS = { rejected: 1, message: 2 };
const STATUS = { message: 2 };

const MAX_RETRY_AFTER_MS = 60 * 60 * 1000;
/** These are about what was sent. Any other status would meet the next batch too. */
const ABOUT_CONTENT = new Set([400, 413, 422]);
/** The collector, or a gateway before it, gave up waiting. */
const TOO_SLOW = new Set([408, 504]);

export type ExportResult =
  | { readonly kind: 'taken'; readonly warning?: string }
  /** All or some of the entries are not wanted as they are. */
  | { readonly kind: 'rejected'; readonly problem: string }
  | {
      readonly kind: 'failed';
      readonly problem: string;
      readonly retryAfterMs?: number;
      /** Whether a smaller batch might have got through. */
      readonly mayBeTooLarge?: boolean;
    };

/** Some services answer in JSON whatever they were sent. Any other key may be telling of a failure. */
const jsonSuccess = z.strictObject({
  partialSuccess: z
    .object({
      rejectedLogRecords: z.coerce.number().default(0),
      errorMessage: z.string().default(''),
    })
    .nullish(),
});
const jsonComplaint = z.object({ message: z.string().optional() });

export function parseOtlpResponse(
  status: number,
  headers: IncomingHttpHeaders,
  body: Buffer,
  now: number,
): ExportResult {
  const type = headers['content-type'] ?? '';
  if (status >= 200 && status < 300) {
    return ofSuccess(type, body);
  }
  const problem = `it answered HTTP ${status}${saying(complaintIn(type, body))}`;
  if (ABOUT_CONTENT.has(status)) {
    return { kind: 'rejected', problem };
  }
  const retryAfterMs = retryAfter(headers['retry-after'], now);
  return { kind: 'failed', problem, retryAfterMs, mayBeTooLarge: TOO_SLOW.has(status) };
}

/** A sign-in page or a wrong address answers 200 too, and has stored nothing. */
function ofSuccess(type: string, body: Buffer): ExportResult {
  try {
    const { rejected, message } = partialSuccessIn(type, body);
    return rejected > 0
      ? { kind: 'rejected', problem: `it rejected ${rejected} of a batch${saying(message)}` }
      : { kind: 'taken', warning: message || undefined };
  } catch {
    return { kind: 'failed', problem: 'its reply is not OTLP. Check the url' };
  }
}

function partialSuccessIn(type: string, body: Buffer): { rejected: number; message: string } {
  if (body.length > 0 && type.includes('json')) {
    const { partialSuccess: partial } = jsonSuccess.parse(JSON.parse(body.toString()));
    return { rejected: partial?.rejectedLogRecords ?? 0, message: partial?.errorMessage ?? '' };
  }
  if (type.includes('html') || (body.length > 0 && !type.includes('protobuf'))) {
    throw new Error('Not OTLP.');
  }
  const partial = new ProtobufReader(body).message(RESPONSE.partialSuccess);
  return {
    rejected: partial?.integer(PARTIAL_SUCCESS.rejected) ?? 0,
    message: partial?.text(PARTIAL_SUCCESS.message) ?? '',
  };
}

function complaintIn(type: string, body: Buffer): string | undefined {
  try {
    if (type.includes('protobuf')) {
      return new ProtobufReader(body).text(STATUS.message);
    }
    return type.startsWith('text/plain')
      ? body.toString().trim()
      : jsonComplaint.parse(JSON.parse(body.toString())).message;
  } catch {
    return undefined;
  }
}

function saying(words: string | undefined): string {
  return words ? `: ${words}` : '';
}

/** In seconds, or as a date. */
function retryAfter(header: string | undefined = '', now: number): number | undefined {
  const milliseconds = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - now;
  return milliseconds > 0 ? Math.min(milliseconds, MAX_RETRY_AFTER_MS) : undefined;
}
