import type { HomePaths } from '../platform/home/home.js';

/** What every command is given. */
export interface CommandContext {
  readonly home: HomePaths;
}
