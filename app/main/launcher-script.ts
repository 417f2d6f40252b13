import { lstatSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, win32 } from 'node:path';
import type { NodeRuntime } from './runtime.js';

interface LauncherScript {
  readonly path: string;
  readonly text: string;
}

const MARK = 'Written by the MCP Firewall app.';

export function posixLauncherScript(
  { node, script }: NodeRuntime,
  userFolder: string,
): LauncherScript {
  const words = [node, script].map((word) => `'${word.replaceAll("'", `'\\''`)}'`);
  return {
    path: join(userFolder, '.local', 'bin', 'mcp-firewall'),
    text: `#!/bin/sh\n# ${MARK}\nexec ${words.join(' ')} "$@"\n`,
  };
}

/** WindowsApps is on every user's PATH, and takes no administrator to write to. */
export function windowsLauncherScript(
  { node, script }: NodeRuntime,
  localAppData: string,
): LauncherScript {
  const literal = (text: string): string => text.replaceAll('%', '%%');
  // cmd reads a script in the console's code page, which may not spell the user's name.
  const words = [node, script].map((word) =>
    word.startsWith(`${localAppData}\\`)
      ? `"%LOCALAPPDATA%${literal(word.slice(localAppData.length))}"`
      : `"${literal(word)}"`,
  );
  return {
    path: win32.join(localAppData, 'Microsoft', 'WindowsApps', 'mcp-firewall.cmd'),
    text: `@rem ${MARK}\r\n@${words.join(' ')} %*\r\n`,
  };
}

/** Overwrites an existing file only if this app wrote it. */
export function installLauncherScript({ path, text }: LauncherScript): void {
  const present = lstatSync(path, { throwIfNoEntry: false });
  if (present && !(present.isFile() && readFileSync(path, 'utf8').includes(MARK))) {
    throw new Error(`${path} exists, and was not written by this app. Remove it and try again.`);
  }
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text, { mode: 0o755 });
}
