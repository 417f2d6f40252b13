import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestFirewall } from '../support/firewall.js';
import type { Transcript } from '../support/transcript.js';

/**
 * The places that hold one of the secrets: files of the home, the daemon's output, and whatever
 * `others` were sent. It looks for each long run of letters and digits, which no escaping changes.
 */
export function tracesOf(
  secrets: readonly string[],
  firewall: TestFirewall,
  others: readonly (Transcript | string)[],
): string[] {
  const places = [firewall.output(), ...others].map((other) =>
    typeof other === 'string' ? other : JSON.stringify(other.messages),
  );
  const runs = secrets.flatMap((secret) => secret.match(/[A-Za-z0-9]{10,}/g) ?? secret);
  const holdsOne = (text: string) => runs.some((run) => text.includes(run));
  return [
    ...filesIn(firewall.home.directory).filter((file) => holdsOne(readIfThere(file))),
    ...places.filter(holdsOne),
  ];
}

function filesIn(directory: string): string[] {
  return readdirSync(directory, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => join(parentPath, name));
}

/** A running daemon may rename a draft at any moment. */
function readIfThere(file: string): string {
  try {
    return readFileSync(file, 'latin1');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') {
      return '';
    }
    throw error;
  }
}
