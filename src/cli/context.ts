import type { Home } from '../home/home.js';

/** What every command is given. */
export interface Context {
  readonly home: Home;
}
