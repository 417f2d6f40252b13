import type { Readable } from 'node:stream';

export class BodyTooLargeError extends Error {
  constructor(readonly limit: number) {
    super(`the reply is larger than ${limit} bytes`);
  }
}

export async function readBodyText(body: Readable, limit: number): Promise<string> {
  return (await readBodyBytes(body, limit)).toString();
}

/** By events, which costs a fraction of what iterating does. */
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
