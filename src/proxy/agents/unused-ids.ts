const MAX_REMEMBERED = 1000;
const MAX_ID_LENGTH = 128;

/**
 * Returns a check that accepts each id once, up to a memory limit. Servers number their requests
 * independently. If an agent saw an id twice, a repeated response could reach the wrong server.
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
