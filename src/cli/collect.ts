/** Reads an option that may be repeated. */
export function collectRepeatedOption(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}
