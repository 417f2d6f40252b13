/** The same cases on every run, unless FUZZ_SEED chooses others. FUZZ_TIMES multiplies their number. */
import { inspect } from 'node:util';
import fc from 'fast-check';

export function seeded(runs = 300): { seed: number; numRuns: number } {
  const { FUZZ_SEED = 7411, FUZZ_TIMES = 1 } = process.env;
  return { seed: Number(FUZZ_SEED), numRuns: runs * Number(FUZZ_TIMES) };
}

/** Text from a parser's own alphabet, which reaches further into it than random characters do. */
export function madeOf(pieces: readonly string[], maxLength = 12): fc.Arbitrary<string> {
  return fc.string({ unit: fc.constantFrom(...pieces), maxLength, size: 'max' });
}

/** Any well-formed text, with much of what tends to break quoting. */
export const awkwardText = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 8 }),
  madeOf([...'ab1 \t\n\r"\'\\/#:,{}[]$*-=é😀', '\u007f', '\u0085', '\u2028', '\ufeff', '\0'], 8),
);

/** A sound text with one stretch of it replaced. */
export function damaged(sound: fc.Arbitrary<string>): fc.Arbitrary<string> {
  return fc.tuple(sound, fc.nat(), fc.nat(4), awkwardText).map(([text, place, length, noise]) => {
    const start = place % (text.length + 1);
    return text.slice(0, start) + noise + text.slice(start + length);
  });
}

export const chunkSizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

export function inChunks(bytes: Buffer, sizes: readonly number[]): Buffer[] {
  const chunks: Buffer[] = [];
  for (let start = 0; start < bytes.length; start += chunks.at(-1)!.length) {
    chunks.push(bytes.subarray(start, start + sizes[chunks.length % sizes.length]!));
  }
  return chunks;
}

/** What `work` gives, or nothing if it throws the error that it declares, without `secret` in it. */
export function unless<T>(
  declared: new (...args: never[]) => Error,
  work: () => T,
  secret?: string,
): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof declared && (secret === undefined || !inspect(error).includes(secret))) {
      return undefined;
    }
    throw error;
  }
}
