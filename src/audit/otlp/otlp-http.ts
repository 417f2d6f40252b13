/** One OTLP/HTTP request, and its reply as "OTLP/HTTP Response" in the specification defines it. */
import type { IncomingHttpHeaders } from 'node:http';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { z } from 'zod';
import type { OtlpConfig } from '../../config/audit-schema.js';
import { VERSION } from '../../platform/home/version.js';
import type { NetworkClient } from '../../platform/network/network.js';
import { ProtobufReader } from '../../platform/network/protobuf.js';
import { readBodyBytes } from '../../platform/network/read-body.js';
import { withDeadline } from '../../platform/network/signal.js';
import { withPinnedCa } from '../../platform/network/tls.js';
import { otlpLogsUrl } from './export-store.js';

const RESPONSE = { partialSuccess: 1 };
const PARTIAL_SUCCESS = { rejected: 1, message: 2 };
const STATUS = { message: 2 };

const MAX_REPLY_BYTES = 1024 * 1024;
const MAX_RETRY_AFTER_MS = 60 * 60 * 1000;
/** These reject the batch's content. Any other error status would apply to the next batch too. */
const CONTENT_STATUSES = new Set([400, 413, 422]);
/** The collector, or a gateway before it, gave up waiting. */
const TIMEOUT_STATUSES = new Set([408, 504]);

export type OtlpPostResult =
  | { readonly kind: 'taken'; readonly warning?: string }
  /** The collector rejects all or some of the entries in their present form. */
  | { readonly kind: 'rejected'; readonly problem: string }
  | {
      readonly kind: 'failed';
      readonly problem: string;
      readonly retryAfterMs?: number;
      /** Whether a smaller batch might have got through. */
      readonly mayBeTooLarge?: boolean;
    };

/** Some services answer in JSON whatever they were sent. An unknown key may report a failure. */
const jsonSuccess = z.strictObject({
  partialSuccess: z
    .object({
      rejectedLogRecords: z.coerce.number().default(0),
      errorMessage: z.string().default(''),
    })
    .nullish(),
});
const jsonError = z.object({ message: z.string().optional() });

export interface OtlpHttpOptions {
  readonly network: NetworkClient;
  /** Fills in the secrets and variables of the configured headers. */
  readonly expandHeaders: (headers: OtlpConfig['headers']) => Promise<Record<string, string>>;
}

/** Posts an encoded request. Throws if no reply comes. */
export function postOtlpLogs(
  message: Uint8Array,
  otlp: OtlpConfig,
  { network, expandHeaders }: OtlpHttpOptions,
  signal: AbortSignal,
): Promise<OtlpPostResult> {
  return withDeadline(otlp.timeout_seconds, signal, async (deadline) => {
    const isGzip = otlp.compression === 'gzip';
    const { status, headers, body } = await network.fetch(otlpLogsUrl(otlp), {
      method: 'POST',
      headers: {
        'user-agent': `mcp-firewall/${VERSION}`,
        ...(await expandHeaders(otlp.headers)),
        'content-type': 'application/x-protobuf',
        ...(isGzip && { 'content-encoding': 'gzip' }),
      },
      body: isGzip ? await promisify(gzip)(message) : message,
      tls: withPinnedCa(otlp.tls),
      signal: deadline,
    });
    const bytes = await readBodyBytes(body, MAX_REPLY_BYTES);
    return parseOtlpResponse(status, headers, bytes, Date.now());
  });
}

export function parseOtlpResponse(
  status: number,
  headers: IncomingHttpHeaders,
  body: Buffer,
  now: number,
): OtlpPostResult {
  const type = headers['content-type'] ?? '';
  if (status >= 200 && status < 300) {
    return parseSuccess(type, body);
  }
  const problem = `it answered HTTP ${status}${suffix(errorMessageIn(type, body))}`;
  if (CONTENT_STATUSES.has(status)) {
    return { kind: 'rejected', problem };
  }
  const retryAfterMs = retryAfter(headers['retry-after'], now);
  return { kind: 'failed', problem, retryAfterMs, mayBeTooLarge: TIMEOUT_STATUSES.has(status) };
}

/** A sign-in page or a wrong address answers 200 too, and has stored nothing. */
function parseSuccess(type: string, body: Buffer): OtlpPostResult {
  try {
    const { rejected, message } = partialSuccessIn(type, body);
    return rejected > 0
      ? { kind: 'rejected', problem: `it rejected ${rejected} of a batch${suffix(message)}` }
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

function errorMessageIn(type: string, body: Buffer): string | undefined {
  try {
    if (type.includes('protobuf')) {
      return new ProtobufReader(body).text(STATUS.message);
    }
    return type.startsWith('text/plain')
      ? body.toString().trim()
      : jsonError.parse(JSON.parse(body.toString())).message;
  } catch {
    return undefined;
  }
}

function suffix(words: string | undefined): string {
  return words ? `: ${words}` : '';
}

/** `Retry-After` holds seconds or a date (RFC 9110, section 10.2.3). */
function retryAfter(header: string | undefined = '', now: number): number | undefined {
  const milliseconds = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - now;
  return milliseconds > 0 ? Math.min(milliseconds, MAX_RETRY_AFTER_MS) : undefined;
}
