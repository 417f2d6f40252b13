import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { seeded } from '../../../test/support/fuzz.js';
import { LineFramer, type MessageFrame } from './lines.js';

function frame(bytes: Buffer, cuts: number[], limit: number): MessageFrame[] {
  const frames: MessageFrame[] = [];
  const framer = new LineFramer(
    () => limit,
    (line) => frames.push(line),
  );
  const edges = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b)];
  edges.forEach((start, index) => framer.push(bytes.subarray(start, edges[index + 1])));
  framer.end();
  return frames;
}

const message = fc.record({
  method: fc.string({ unit: 'grapheme' }),
  params: fc.record({ id: fc.jsonValue(), text: fc.string({ unit: 'binary' }) }),
  id: fc.oneof(fc.integer(), fc.string({ unit: 'grapheme' })),
});
const cuts = fc.array(fc.nat(), { maxLength: 60 });

describe('the line framer', () => {
  it('gives the same lines wherever the chunks break', () => {
    const ending = fc.constantFrom('\n', '\r\n', '\n\n');
    const property = fc.property(fc.array(message), ending, cuts, (messages, end, at) => {
      const lines = messages.map((each) => JSON.stringify(each));
      const frames = frame(Buffer.from(lines.join(end)), at, Infinity);
      expect(frames.map((line) => String(line).trimEnd())).toEqual(lines);
    });
    fc.assert(property, seeded(500));
  });

  it('keeps only the id and method of a line over the limit, and goes on', () => {
    const property = fc.property(fc.array(message), cuts, fc.nat(200), (messages, at, limit) => {
      const lines = messages.map((each) => Buffer.from(JSON.stringify(each)));
      const expected = messages.map(({ id, method }, index) =>
        lines[index]!.length <= limit
          ? lines[index]
          : { limit, envelope: { id: JSON.stringify(id), method, isResponse: false } },
      );
      expect(frame(Buffer.from(lines.join('\n')), at, limit)).toEqual(expected);
    });
    fc.assert(property, seeded(500));
  });
});
