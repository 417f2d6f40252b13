/** What `npm start` installs and prints. The package's tests run the installs themselves. */
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { summarizeElectronWarnings } from '../scripts/electron-warnings.js';

const readJson = (path: string) =>
  JSON.parse(readFileSync(new URL(`../${path}`, import.meta.url), 'utf8'));

describe("the root's lockfile", () => {
  it.each(['test', 'scripts/installer'])('has none of the packages that %s names', (folder) => {
    const { packages } = readJson('package-lock.json');
    const names = Object.keys(readJson(`${folder}/package.json`).devDependencies);

    expect(names).not.toEqual([]);
    expect(names.filter((name) => `node_modules/${name}` in packages)).toEqual([]);
  });
});

describe("npm's warnings", () => {
  const engineWarning = (name: string) =>
    [
      'Unsupported engine {',
      `  package: '${name}',`,
      "  required: { node: '>=22.12.0' },",
      "  current: { node: 'v20.20.2', npm: '11.19.1' }",
      '}',
    ].map((line) => `npm warn EBADENGINE ${line}`);

  async function shown(lines: string[]): Promise<string[]> {
    const kept = [];
    for await (const line of summarizeElectronWarnings(lines)) {
      kept.push(line);
    }
    return kept;
  }

  it("become one line where they are about Electron's Node", async () => {
    const lines = ['@electron/get@5.1.0', 'electron@45.8.2'].flatMap(engineWarning);

    expect(await shown(lines)).toEqual([
      expect.stringContaining('Electron asks for Node >=22.12.0. Only the desktop app'),
    ]);
  });

  it.each([
    ["about the firewall's own Node", engineWarning('mcp-firewall@0.1.0')],
    ['about a package with a similar name', engineWarning('electron-to-chromium@1.5.0')],
    ['of another kind', ['npm warn deprecated electron@1.0.0', 'npm error code EBADENGINE']],
    ['cut short', engineWarning('electron@45.8.2').slice(0, 3)],
  ])('stay as they are when %s', async (_, lines) => {
    expect(await shown(lines)).toEqual(lines);
  });
});
