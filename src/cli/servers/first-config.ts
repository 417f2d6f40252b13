import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { ensureHome, hasConfig, type HomePaths } from '../../platform/home/home.js';

const MINIMAL_CONFIG = `version: 1

policy:
  # What happens to a call that no rule matches: allow, ask or deny.
  default: deny
`;

/** Runs `edit` on the config, making a minimal one first if need be. Tells whether it made one. */
export function withConfigFile(home: HomePaths, edit: () => void): boolean {
  const isNew = createIfMissing(home);
  try {
    edit();
  } catch (error) {
    // Left behind, it would keep the first start from writing the starter.
    if (isNew && readFileSync(home.configFile, 'utf8') === MINIMAL_CONFIG) {
      rmSync(home.configFile);
    }
    throw error;
  }
  return isNew;
}

function createIfMissing(home: HomePaths): boolean {
  ensureHome(home);
  try {
    writeFileSync(home.configFile, MINIMAL_CONFIG, { flag: 'wx', mode: 0o600 });
    return true;
  } catch (error) {
    if (hasConfig(home)) {
      return false;
    }
    throw error;
  }
}
