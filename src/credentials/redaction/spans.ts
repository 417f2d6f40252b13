/** A part of a text, from `start` up to but not including `end`. */
export interface TextSpan {
  start: number;
  end: number;
}

/** Replaces each span with the mask. Spans that overlap share one mask. */
export function maskSpans(text: string, spans: TextSpan[], mask: string): string {
  if (spans.length === 0) {
    return text;
  }
  const kept: string[] = [];
  let copied = 0;
  for (const { start, end } of sortSpans(spans)) {
    if (start >= copied) {
      kept.push(text.slice(copied, start));
    }
    copied = Math.max(copied, end);
  }
  kept.push(text.slice(copied));
  return kept.join(mask);
}

export function sortSpans(spans: TextSpan[]): TextSpan[] {
  const isSorted = spans.every(({ start }, index) => start >= (spans[index - 1]?.start ?? 0));
  return isSorted ? spans : spans.sort((one, other) => one.start - other.start);
}

/** Nearly all lists of spans are empty, and `concat` would be most of the time that a short text takes. */
export function concatSpans(some: TextSpan[], others: TextSpan[]): TextSpan[] {
  if (some.length === 0) {
    return others;
  }
  return others.length === 0 ? some : some.concat(others);
}
