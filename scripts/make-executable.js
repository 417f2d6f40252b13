// tsc writes plain files, and `npm link` or a path in an agent's config runs this one directly.
import { chmodSync } from 'node:fs';

chmodSync('dist/cli/main.js', 0o755);
