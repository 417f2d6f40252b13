import { hostname } from 'node:os';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { OtlpConfig } from '../config/audit-schema.js';
import type { Vault } from '../credentials/vault.js';
import { VERSION } from '../home/version.js';
import { withDeadline } from '../network/abort.js';
import type { Network } from '../network/network.js';
import { readBytes } from '../network/read-text.js';
import { pinned } from '../network/tls.js';
import type { Batch } from './batch.js';
import { encodeLogs, type Attributes, type Omission } from './otlp-logs.js';
import { endpointOf } from './progress.js';
import { receiptOf, type Receipt } from './receipt.js';

const MAX_REPLY_BYTES = 1024 * 1024;

export interface CollectorServices {
  readonly network: Network;
  readonly vault: Pick<Vault, 'expander' | 'redactor'>;
}

export interface Parcel {
  readonly batch: Batch;
  readonly omission: Omission;
  readonly logId: string;
}

/** Makes one OTLP/HTTP request. Throws if no reply comes. */
export function send(
  { batch, omission, logId }: Parcel,
  otlp: OtlpConfig,
  { network, vault }: CollectorServices,
  signal: AbortSignal,
): Promise<Receipt> {
  return withDeadline(otlp.timeout_seconds, signal, async (deadline) => {
    const message = encodeLogs(batch, omission, resourceOf(otlp, logId));
    const isPacked = otlp.compression === 'gzip';
    const { status, headers, body } = await network.fetch(endpointOf(otlp), {
      method: 'POST',
      headers: {
        'user-agent': `mcp-firewall/${VERSION}`,
        ...(await vault.expander.headers(otlp.headers)),
        'content-type': 'application/x-protobuf',
        ...(isPacked && { 'content-encoding': 'gzip' }),
      },
      body: isPacked ? await promisify(gzip)(message) : message,
      tls: pinned(otlp.tls),
      signal: deadline,
    });
    return receiptOf(status, headers, await readBytes(body, MAX_REPLY_BYTES), Date.now());
  });
}

function resourceOf({ attributes }: OtlpConfig, logId: string): Attributes {
  return {
    'service.name': 'mcp-firewall',
    'service.version': VERSION,
    'host.name': hostname(),
    ...attributes,
    'service.instance.id': logId,
  };
}
