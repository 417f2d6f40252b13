/** Runs the benchmarks that are named, or all. Each gets a process of its own. */
import { spawnSync } from 'node:child_process';
import { fileAt } from './parts/stage.js';

const BENCHMARKS = [
  'calls',
  'start',
  'rules',
  'memory',
  'search',
  'export',
  'directory',
  'secrets',
  'stalls',
];

const [name, ...options] = process.argv.slice(2);
if (name !== undefined && !BENCHMARKS.includes(name)) {
  console.error(`There is no benchmark "${name}". Name one of: ${BENCHMARKS.join(', ')}.`);
  process.exit(1);
}
for (const each of name === undefined ? BENCHMARKS : [name]) {
  console.log(`\n# ${each}\n`);
  const args = ['--expose-gc', fileAt(`../${each}.js`), ...options];
  if (spawnSync(process.execPath, args, { stdio: 'inherit' }).status !== 0) {
    process.exitCode = 1;
  }
}
