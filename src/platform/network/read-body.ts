import { PassThrough, pipeline, type Readable, type Transform } from 'node:stream';
import { createBrotliDecompress, createInflateRaw, createUnzip } from 'node:zlib';

export class BodyTooLargeError extends Error {
  constructor(readonly limit: number) {
    super(`the reply is larger than ${limit} bytes`);
  }
}

export async function readBodyText(body: Readable, limit: number): Promise<string> {
  return (await readBodyBytes(body, limit)).toString();
}

/** Uses events, which cost a fraction of what async iteration does. */
export function readBodyBytes(body: Readable, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  return new Promise((resolve, reject) => {
    const fail = (): void => reject(body.errored ?? new Error('Premature close'));
    if (body.destroyed) {
      fail();
    }
    body.on('data', (chunk: Buffer) => {
      size += chunk.length;
      chunks.push(chunk);
      if (size > limit) {
        reject(new BodyTooLargeError(limit));
        body.destroy();
      }
    });
    body.on('end', () => resolve(Buffer.concat(chunks))).on('error', reject);
    body.on('close', () => body.readableEnded || fail());
  });
}

export const ACCEPTED_CONTENT_ENCODINGS = 'gzip, br';
const GZIP_MAGIC = 0x1f;

const DECODERS = new Map<string, (firstByte: number) => Transform>([
  ['gzip', () => createUnzip()],
  ['x-gzip', () => createUnzip()],
  ['br', () => createBrotliDecompress()],
  // Some servers leave out zlib's header, whose first byte names the method, 8.
  [
    'deflate',
    (first) => (first % 16 === 8 || first === GZIP_MAGIC ? createUnzip() : createInflateRaw()),
  ],
]);

/** Decompresses only as fast as the body is read, so a reader's limit applies to the decompressed size. */
export function decompressBody(body: Readable, encoding: string | string[] = ''): Readable {
  const createDecoder = DECODERS.get(String(encoding).trim().toLowerCase());
  if (!createDecoder) {
    return body;
  }
  const output = new PassThrough();
  const endEmpty = (): void => void output.end();
  body.once('end', endEmpty).once('data', (first: Buffer) => {
    body.off('end', endEmpty);
    const decoder = createDecoder(first[0] ?? 0);
    decoder.write(first);
    pipeline(body, decoder, output, () => undefined);
  });
  body.on('error', (error) => output.destroy(error));
  return output.on('error', () => undefined).on('close', () => body.destroy());
}
