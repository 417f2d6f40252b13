/** Runs npm with this machine's settings, under a chosen Node. */
import { execFile } from 'node:child_process';
import { delimiter, dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { suiteCommand } from '../conformance/suite.js';
import type { Environment } from '../support/firewall.js';

export const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

/** What npm and vitest set for this run, and a user's terminal would not have. */
const OF_THIS_RUN = /^(npm_(package|lifecycle)_|npm_config_local_prefix$|NODE_ENV$|VITEST|GIT_)/i;

export interface Runtime {
  readonly node: string;
}

export const OWN_NODE: Runtime = { node: process.execPath };

/** The conformance suite's Node. */
export function node24(): Runtime {
  return { node: suiteCommand().node };
}

export async function run(
  command: string,
  args: string[],
  cwd: string,
  env: NodeJS.ProcessEnv = userEnvironment(OWN_NODE),
): Promise<string> {
  const { stdout } = await promisify(execFile)(command, args, { cwd, env, maxBuffer: Infinity });
  return stdout.trim();
}

export async function npm(runtime: Runtime, args: string[], cwd: string): Promise<string> {
  return (await npmOutput(runtime, args, cwd)).stdout.trim();
}

export function npmOutput(runtime: Runtime, args: string[], cwd: string, env?: Environment) {
  const { npm_execpath: script } = process.env;
  if (!script) {
    throw new Error('Run these tests through npm: npx vitest run --project package');
  }
  const options = { cwd, env: { ...userEnvironment(runtime), ...env }, maxBuffer: Infinity };
  return promisify(execFile)(runtime.node, [script, ...args], options);
}

/** The checkout's own tools are taken off the PATH, so that an install cannot lean on them. */
function userEnvironment({ node }: Runtime): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(
    ([name]) => !OF_THIS_RUN.test(name) && name.toUpperCase() !== 'PATH',
  );
  const folders = (process.env.PATH ?? '').split(delimiter);
  const path = [dirname(node), ...folders.filter((folder) => !folder.endsWith('.bin'))];
  return { ...Object.fromEntries(kept), PATH: path.join(delimiter) };
}
