import { ConfigError } from './error.js';
import { loadConfig, parseConfig, readConfigText, type LoadedConfig } from './load.js';
import type { Config } from './schema.js';
import { watchSettled } from './watch.js';

/** The file's text, or why there is none. */
type Reading = string | ConfigError;

/** The last good config of a file that people edit. */
export class LiveConfig {
  private loaded: LoadedConfig;
  private lastReading: Reading;
  private error: ConfigError | undefined;
  private stopWatching: (() => void) | undefined;
  private readonly changeListeners: ((config: Config) => void)[] = [];
  private readonly problemListeners: ((error: ConfigError) => void)[] = [];

  /** Throws a `ConfigError`, as there is no earlier config to keep. */
  constructor(private readonly file: string) {
    this.loaded = loadConfig(file);
    this.lastReading = this.loaded.text;
  }

  get current(): Config {
    return this.loaded.config;
  }

  get text(): string {
    return this.loaded.text;
  }

  get digest(): string {
    return this.loaded.digest;
  }

  /** What is wrong with the file, while it is not the config in force. */
  get problem(): string | undefined {
    return this.error?.message;
  }

  /** Reads the file now, for a caller who knows that it is written in full. */
  refresh(): void {
    this.apply(this.read());
  }

  watch(): void {
    this.stopWatching ??= watchSettled(
      this.file,
      () => this.read(),
      (reading) => this.apply(reading),
    );
  }

  /** Also called when a bad edit is undone. */
  onChange(listener: (config: Config) => void): void {
    this.changeListeners.push(listener);
  }

  /** Called once for each bad edit. */
  onProblem(listener: (error: ConfigError) => void): void {
    this.problemListeners.push(listener);
  }

  close(): void {
    this.stopWatching?.();
    this.stopWatching = undefined;
  }

  private read(): Reading {
    return attempt(() => readConfigText(this.file).text);
  }

  private apply(reading: Reading): void {
    if (String(reading) === String(this.lastReading)) {
      return;
    }
    this.lastReading = reading;
    const result =
      typeof reading === 'string' ? attempt(() => parseConfig(this.file, reading)) : reading;
    if (result instanceof ConfigError) {
      this.error = result;
      this.problemListeners.forEach((listener) => listener(result));
      return;
    }
    this.loaded = result;
    this.error = undefined;
    this.changeListeners.forEach((listener) => listener(result.config));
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
