const MAX_REMEMBERED = 1000;
const MAX_ID_LENGTH = 128;

/**
 * Grants each id once, while there is room to remember it. Each server counts its own ids, and an
 * agent must see none twice: an answer that it repeats would go to the server that used the id next.
 */
export function unusedIds(): (key: string) => boolean {
  const used = new Set<string>();
  return (key) => {
    if (used.has(key) || used.size === MAX_REMEMBERED || key.length > MAX_ID_LENGTH) {
      return false;
    }
    used.add(key);
    return true;
  };
}
