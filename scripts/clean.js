// tsc never deletes the output of a source that has gone, and a package must not carry it.
import { rmSync } from 'node:fs';

rmSync('dist', { recursive: true, force: true });
