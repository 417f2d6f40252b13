/** A collector that decodes requests with OpenTelemetry's own generated code. */
import { hash } from 'node:crypto';
import * as http from 'node:http';
import { createRequire } from 'node:module';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { listen } from '../support/loopback.js';
import type { Json } from '../support/transcript.js';

const { ExportLogsServiceRequest, ExportLogsServiceResponse } = createRequire(import.meta.url)(
  '@opentelemetry/otlp-transformer/build/src/generated/root.js',
).opentelemetry.proto.collector.logs.v1;

export const PROTOBUF = { 'content-type': 'application/x-protobuf' };

export interface Entry {
  readonly id: number;
  readonly body: string;
  /** Without `mcp_firewall.` in front of their names. */
  readonly attributes: Json;
  readonly record: Json;
}

export interface Delivery {
  readonly request: http.IncomingMessage;
  readonly bytes: number;
  readonly resource: Json;
  readonly entries: Entry[];
}

/** `[status, headers, body]`, or nothing to take the batch. */
export type Reply = [number, http.OutgoingHttpHeaders?, (string | Uint8Array)?] | undefined;

export function partialSuccess(rejectedLogRecords: number, errorMessage: string): Reply {
  const response = { partialSuccess: { rejectedLogRecords, errorMessage } };
  return [200, PROTOBUF, ExportLogsServiceResponse.encode(response).finish()];
}

export async function startCollector() {
  const deliveries: Delivery[] = [];
  const stored: Entry[] = [];
  const server = http.createServer(async (request, response) => {
    const sent = await buffer(request).catch(() => undefined);
    if (!sent) {
      return;
    }
    const delivery = decode(request, sent);
    deliveries.push(delivery);
    const reply = await collector.reply(delivery);
    if (!reply) {
      stored.push(...delivery.entries);
    }
    const [status, headers, body] = reply ?? [200, PROTOBUF];
    response.writeHead(status, headers).end(body);
  });
  const listening = await listen(server);
  const collector = {
    ...listening,
    url: `http://127.0.0.1:${listening.port}`,
    deliveries,
    stored,
    ids: () => stored.map(({ id }) => id),
    reply: (() => undefined) as (delivery: Delivery) => Reply | Promise<Reply>,
  };
  return collector;
}

/** What the manual tells the collector's side to do. */
export function expectChain(stored: readonly Entry[], headId: number): void {
  const entries = [...new Map(stored.map((entry) => [entry.id, entry])).values()];
  expect(entries.map(({ id }) => id)).toEqual(Array.from({ length: headId }, (_, at) => at + 1));
  let previous = '0'.repeat(64);
  for (const { attributes, body } of entries) {
    expect(attributes.previous_hash).toBe(previous);
    if (!attributes.omitted) {
      expect(hash('sha256', previous + body)).toBe(attributes.hash);
    }
    previous = attributes.hash;
  }
}

function decode(request: http.IncomingMessage, sent: Buffer): Delivery {
  const bytes = request.headers['content-encoding'] === 'gzip' ? gunzipSync(sent) : sent;
  const message = ExportLogsServiceRequest.decode(bytes);
  // A field that the protos lack would be dropped, and the length would differ.
  expect(ExportLogsServiceRequest.encode(message).finish()).toHaveLength(bytes.length);
  expect(ExportLogsServiceRequest.verify(message)).toBeNull();
  const [{ resource, scopeLogs }] = ExportLogsServiceRequest.toObject(message, {
    longs: String,
  }).resourceLogs;
  const entries = scopeLogs[0].logRecords.map((record: Json) => {
    const attributes = attributesOf(record);
    return { id: attributes.id, body: record.body.stringValue, attributes, record };
  });
  return { request, bytes: bytes.length, resource: attributesOf(resource), entries };
}

function attributesOf({ attributes }: Json): Json {
  return Object.fromEntries(
    attributes.map(({ key, value }: Json) => [
      key.replace(/^mcp_firewall\./, ''),
      value.stringValue ?? value.doubleValue ?? Number(value.intValue),
    ]),
  );
}
