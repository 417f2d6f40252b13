import { hostname } from 'node:os';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { OtlpConfig } from '../../config/audit-schema.js';
import type { CredentialVault } from '../../credentials/vault.js';
import { VERSION } from '../../platform/home/version.js';
import { withDeadline } from '../../platform/network/abort.js';
import type { NetworkClient } from '../../platform/network/network.js';
import { readBodyBytes } from '../../platform/network/read-body.js';
import { withPinnedCa } from '../../platform/network/tls.js';
import type { ExportBatch } from './batch.js';
import { encodeOtlpLogs, type OtlpAttributes, type ExportOmission } from './encode-logs.js';
import { otlpLogsUrl } from './progress.js';
import { parseOtlpResponse, type ExportResult } from './response.js';

const MAX_REPLY_BYTES = 1024 * 1024;

export interface CollectorServices {
  readonly network: NetworkClient;
  readonly vault: Pick<CredentialVault, 'expander' | 'redactor'>;
}

export interface Parcel {
  readonly batch: ExportBatch;
  readonly omission: ExportOmission;
  readonly logId: string;
}

/** Makes one OTLP/HTTP request. Throws if no reply comes. */
export function sendOtlpLogs(
  { batch, omission, logId }: Parcel,
  otlp: OtlpConfig,
  { network, vault }: CollectorServices,
  signal: AbortSignal,
): Promise<ExportResult> {
  return withDeadline(otlp.timeout_seconds, signal, async (deadline) => {
    const message = encodeOtlpLogs(batch, omission, resourceOf(otlp, logId));
    const isPacked = otlp.compression === 'gzip';
    const { status, headers, body } = await network.fetch(otlpLogsUrl(otlp), {
      method: 'POST',
      headers: {
        'user-agent': `mcp-firewall/${VERSION}`,
        ...(await vault.expander.expandHeaders(otlp.headers)),
        'content-type': 'application/x-protobuf',
        ...(isPacked && { 'content-encoding': 'gzip' }),
      },
      body: isPacked ? await promisify(gzip)(message) : message,
      tls: withPinnedCa(otlp.tls),
      signal: deadline,
    });
    return parseOtlpResponse(
      status,
      headers,
      await readBodyBytes(body, MAX_REPLY_BYTES),
      Date.now(),
    );
  });
}

function resourceOf({ attributes }: OtlpConfig, logId: string): OtlpAttributes {
  return {
    'service.name': 'mcp-firewall',
    'service.version': VERSION,
    'host.name': hostname(),
    ...attributes,
    'service.instance.id': logId,
  };
}
