import type { IncomingMessage } from 'node:http';
import type { LimitsConfig } from '../../../config/schema.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import { FrameBuffer, type MessageFrame } from '../../wire/lines.js';

const TOO_MUCH = new RefusalError(
  'too-much-in-flight',
  'Too much is being sent with this token at once. Send it again later, or the person can raise limits.max_bytes_in_flight.',
);

/** Reads request bodies, and limits the total bytes of each token's unfinished uploads. */
export class RequestBodyReader {
  private readonly held = new Map<string, number>();

  constructor(private readonly limits: () => LimitsConfig) {}

  read(request: IncomingMessage, tokenId: string): Promise<MessageFrame> {
    const { max_request_bytes: maxOne, max_bytes_in_flight: maxAll } = this.limits();
    let buffer: FrameBuffer | undefined = new FrameBuffer(maxOne);
    let own = 0;
    const release = (): void => {
      this.count(tokenId, -own);
      own = 0;
      buffer = undefined;
    };
    return new Promise((resolve, reject) => {
      request.on('data', (chunk: Buffer) => {
        const added = buffer ? Math.min(chunk.length, maxOne - own) : 0;
        const all = this.count(tokenId, added);
        own += added;
        buffer?.push(chunk);
        if (all > maxAll && all > own) {
          release();
        }
      });
      request.on('end', () => {
        if (buffer) {
          resolve(buffer.take());
        } else {
          reject(TOO_MUCH);
        }
        release();
      });
      request.on('error', (error) => {
        release();
        reject(error);
      });
    });
  }

  private count(tokenId: string, change: number): number {
    const bytes = (this.held.get(tokenId) ?? 0) + change;
    if (bytes === 0) {
      this.held.delete(tokenId);
    } else {
      this.held.set(tokenId, bytes);
    }
    return bytes;
  }
}
