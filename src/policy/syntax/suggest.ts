import { distance } from 'fastest-levenshtein';

/** The known word that `word` is probably a misspelling of. */
export function closestWord(word: string, known: Iterable<string>): string | undefined {
  const typed = simplify(word);
  let best: string | undefined;
  let bestDistance = tolerance(typed) + 1;
  for (const candidate of known) {
    const edits = distance(typed, simplify(candidate));
    if (edits < bestDistance) {
      best = candidate;
      bestDistance = edits;
    }
  }
  return best;
}

/** A sentence that offers the closest known word, or else all of them, or `ifNone` if none exist. */
export function didYouMean(word: string, known: readonly string[], ifNone?: string): string {
  if (known.length === 0 && ifNone !== undefined) {
    return ifNone;
  }
  const closest = closestWord(word, known);
  return closest === undefined ? `Use one of: ${known.join(', ')}.` : `Did you mean "${closest}"?`;
}

/** Two swapped letters count as two edits, so even a short word is allowed two. */
function tolerance(word: string): number {
  return word.length < 3 ? 1 : Math.max(2, Math.floor(word.length / 3));
}

function simplify(word: string): string {
  return word.toLowerCase().replace(/[-_\s]/g, '');
}
