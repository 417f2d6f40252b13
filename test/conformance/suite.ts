/** Runs the official conformance suite, which is installed in this folder with its own Node. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { bareEnvironment } from '../support/firewall.js';

export type Revision = '2025-11-25' | '2026-07-28';

type Side = 'server' | 'client';

export interface Check {
  readonly id: string;
  readonly description: string;
  readonly status: 'SUCCESS' | 'FAILURE' | 'WARNING' | 'SKIPPED' | 'INFO';
  readonly errorMessage?: string;
  readonly details?: unknown;
}

export interface Target {
  readonly url: string;
  readonly token: string;
}

export interface Report {
  /** By scenario. One that crashed or never ran has no entry. */
  readonly checks: ReadonlyMap<string, Check[]>;
  readonly stderr: string;
}

const SUITE = '@modelcontextprotocol/conformance';
export const SAVED = /^Results saved to (.+)$/;
const RESULT_FOLDER = /^server-(.+)-\d{4}-\d\d-\d\dT[\d-]+Z$/;

/** The suite needs Node 22. The `node` package lacks some platforms, where only ours can serve. */
export function suiteCommand(): { node: string; entry: string } {
  const entry = installed(`${SUITE}/dist/index.js`);
  const packaged = inModules(`node/bin/${process.platform === 'win32' ? 'node.exe' : 'node'}`);
  if (existsSync(packaged)) {
    return { node: packaged, entry };
  }
  if (Number.parseInt(process.versions.node) < 22) {
    throw new Error('Node 24 did not install in test/conformance. Run the tests with Node 22+.');
  }
  return { node: process.execPath, entry };
}

/** The scenarios that `--requirements` runs against a server or a client, in its order. */
export function scenariosOf(
  revision: Revision,
  side: Side,
): { required: string[]; unscored: string[] } {
  const set: Record<Side, string[]> & { not_scored: { scenario: string; leg: Side }[] } = parse(
    readFileSync(installed(`${SUITE}/requirements/${revision}.yaml`), 'utf8'),
  );
  const unscored = set.not_scored.filter(({ leg }) => leg === side);
  return { required: set[side], unscored: unscored.map(({ scenario }) => scenario) };
}

/**
 * Runs one scenario, or else the revision's requirements until all of `wanted` have reported. The
 * unscored scenarios come last and mostly sleep, so stopping early saves most of the time.
 */
export async function runSuite(
  target: Target,
  revision: Revision,
  wanted: string[],
): Promise<Report> {
  const selection =
    wanted.length === 1
      ? ['--scenario', ...wanted, '--spec-version', revision, '--force']
      : ['--requirements', revision];
  const suite = startSuite(target, selection);
  let stderr = '';
  suite.stderr.setEncoding('utf8').on('data', (chunk: string) => (stderr += chunk));

  const checks = new Map<string, Check[]>();
  for await (const line of createInterface(suite.stdout)) {
    const folder = SAVED.exec(line)?.[1] ?? '';
    const scenario = RESULT_FOLDER.exec(basename(folder))?.[1];
    if (scenario !== undefined) {
      checks.set(scenario, JSON.parse(readFileSync(join(folder, 'checks.json'), 'utf8')));
    }
    if (wanted.every((name) => checks.has(name))) {
      suite.kill();
      break;
    }
  }
  return { checks, stderr };
}

export function describeCheck(check: Check, withDetails: boolean): string {
  const { status, id, errorMessage, description, details } = check;
  const seen = withDetails && details ? `\n${JSON.stringify(details)}` : '';
  return `${status} ${id}: ${errorMessage ?? description}${seen}`;
}

function startSuite({ url, token }: Target, selection: string[]) {
  const { node, entry } = suiteCommand();
  const preload = new URL('send-token.js', import.meta.url).href;
  const output = mkdtempSync(join(tmpdir(), 'mcpfw-conformance-'));
  const suite = spawn(
    node,
    ['--import', preload, entry, 'server', '--url', url, '--output-dir', output, ...selection],
    { env: { ...bareEnvironment(output), CONFORMANCE_URL: url, CONFORMANCE_TOKEN: token } },
  );
  const exited = once(suite, 'exit');
  onTestFinished(async () => {
    suite.kill();
    await exited;
    rmSync(output, { recursive: true, force: true, maxRetries: 10 });
  });
  return suite;
}

function installed(path: string): string {
  const file = inModules(path);
  if (!existsSync(file)) {
    throw new Error(`${file} is missing. Run \`npm ci\` in test/conformance.`);
  }
  return file;
}

function inModules(path: string): string {
  return fileURLToPath(new URL(`node_modules/${path}`, import.meta.url));
}
