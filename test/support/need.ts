/** Programs of the system that tests use. `npm test` installs them where it can. */
import { statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { TestRunner } from 'vitest';

/**
 * Gives the path of the first of these programs that is installed; a name may be a full path.
 * With none, the running test is skipped with a note. In CI it fails, so that CI proves it all.
 */
export function need(tool: string, ...alternatives: string[]): string {
  const path = [tool, ...alternatives].flatMap(placesOf).find(isFile);
  if (path !== undefined) {
    return path;
  }
  const note = `${tool} is not installed. "node scripts/install-system.js" says how to get it.`;
  if (!['', 'false', '0'].includes(process.env.CI ?? '')) {
    throw new Error(note);
  }
  return skipTest(note);
}

/** For a test that reaches the system keychain: only on Linux can it be given one of its own. */
export function needPrivateKeychain(): void {
  if (process.platform !== 'linux') {
    skipTest("It would use this machine's own keychain. It runs on Linux.");
  }
}

function skipTest(note: string): never {
  const test = TestRunner.getCurrentTest();
  if (!test) {
    throw new Error(`${note} Only a running test can be skipped, and none runs.`);
  }
  return test.context.skip(note);
}

function placesOf(tool: string): string[] {
  if (/[\\/]/.test(tool)) {
    return [tool];
  }
  const file = process.platform === 'win32' ? `${tool}.exe` : tool;
  return (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, file));
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
