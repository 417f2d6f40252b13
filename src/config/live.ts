import { EventEmitter } from 'node:events';
import { ConfigError } from './error.js';
import { loadConfig, parseConfig, readConfigText, sha256Hex, type LoadedConfig } from './load.js';
import { applyManagedConfig } from './managed/apply.js';
import { LiveManagedConfig } from './managed/live.js';
import type { ManagedConfig } from './managed/load.js';
import type { ManagedFileLocation } from './managed/locations.js';
import type { Config } from './schema.js';
import { watchFileWhenStable } from './watch.js';

/** The file's text, or why there is none. */
type ReadResult = string | ConfigError;

/** The last good config of a file that people edit, under the managed files as they are now. */
export class LiveConfig {
  /** `change` also fires when a bad edit is undone. `problem` fires once for each bad edit. */
  readonly events = new EventEmitter<{ change: [Config]; problem: [ConfigError] }>();
  private loaded: LoadedConfig;
  private readonly managedWatcher: LiveManagedConfig;
  private inForce: { config: Config; digest: string };
  private lastReading: ReadResult;
  private error: ConfigError | undefined;
  private stopWatching: (() => void) | undefined;

  /** Throws a `ConfigError`, as there is no earlier config to keep. */
  constructor(
    private readonly file: string,
    places: readonly ManagedFileLocation[] = [],
  ) {
    this.loaded = loadConfig(file);
    this.lastReading = this.loaded.text;
    this.managedWatcher = new LiveManagedConfig(places);
    this.managedWatcher.events.on('change', () => this.announce());
    this.inForce = this.combine();
  }

  get current(): Config {
    return this.inForce.config;
  }

  get managed(): ManagedConfig {
    return this.managedWatcher.current;
  }

  get text(): string {
    return this.loaded.text;
  }

  /** Of the user's text, and of the managed files if there are any. */
  get digest(): string {
    return this.inForce.digest;
  }

  /** What is wrong with the file, while it is not the config in force. */
  get problem(): string | undefined {
    return this.error?.message;
  }

  /** Reads the file now, for a caller who knows that it is written in full. */
  refresh(): void {
    this.managedWatcher.refresh();
    this.apply(this.read());
  }

  watch(): void {
    this.managedWatcher.watch();
    this.stopWatching ??= watchFileWhenStable(
      this.file,
      () => this.read(),
      (reading) => this.apply(reading),
    );
  }

  close(): void {
    this.managedWatcher.close();
    this.stopWatching?.();
    this.stopWatching = undefined;
  }

  private read(): ReadResult {
    return attempt(() => readConfigText(this.file).text);
  }

  private apply(reading: ReadResult): void {
    if (String(reading) === String(this.lastReading)) {
      return;
    }
    this.lastReading = reading;
    const result =
      typeof reading === 'string' ? attempt(() => parseConfig(this.file, reading)) : reading;
    if (result instanceof ConfigError) {
      this.error = result;
      this.events.emit('problem', result);
      return;
    }
    this.loaded = result;
    this.error = undefined;
    this.announce();
  }

  private announce(): void {
    this.inForce = this.combine();
    this.events.emit('change', this.current);
  }

  private combine(): { config: Config; digest: string } {
    const { config, digest } = this.loaded;
    const { layers, problem } = this.managed;
    const above = [...layers.map(({ text }) => text), ...(problem === undefined ? [] : [problem])];
    return {
      config: applyManagedConfig(config, this.managed),
      digest: above.length > 0 ? sha256Hex(JSON.stringify([digest, ...above])) : digest,
    };
  }
}

function attempt<Result>(action: () => Result): Result | ConfigError {
  try {
    return action();
  } catch (error) {
    if (error instanceof ConfigError) {
      return error;
    }
    throw error;
  }
}
