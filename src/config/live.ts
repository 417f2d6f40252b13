import { EventEmitter } from 'node:events';
import { ConfigError } from './error.js';
import { loadConfig, parseConfig, readConfigText, sha256Hex, type LoadedConfig } from './load.js';
import { applyManagedConfig } from './managed/apply.js';
import {
  parseManagedConfig,
  readManagedFile,
  type ManagedConfig,
  type ManagedFileContent,
  type ManagedFileLocation,
} from './managed/load.js';
import type { Config } from './schema.js';
import { watchFileWhenStable } from './watch.js';

/** The file's text, or why there is none. */
type ReadResult = string | ConfigError;

/**
 * The user's last valid config, under the managed files as they are now. An invalid managed file
 * has no such fallback: it forbids every server.
 */
export class LiveConfig {
  /** `change` also fires when a bad edit is undone. `problem` fires once for each bad edit. */
  readonly events = new EventEmitter<{ change: [Config]; problem: [ConfigError] }>();
  private loaded: LoadedConfig;
  private managedFiles: readonly ManagedFileContent[];
  private managedConfig: ManagedConfig;
  private inForce: { config: Config; digest: string };
  private lastRead: ReadResult;
  private error: ConfigError | undefined;
  private watchers: (() => void)[] | undefined;

  /** Throws a `ConfigError`, as there is no earlier config to keep. */
  constructor(
    private readonly file: string,
    private readonly locations: readonly ManagedFileLocation[] = [],
  ) {
    this.loaded = loadConfig(file);
    this.lastRead = this.loaded.text;
    this.managedFiles = locations.map(readManagedFile);
    this.managedConfig = parseManagedConfig(this.managedFiles);
    this.inForce = this.combine();
  }

  get current(): Config {
    return this.inForce.config;
  }

  get managed(): ManagedConfig {
    return this.managedConfig;
  }

  get text(): string {
    return this.loaded.text;
  }

  /** The digest of the user's text, and of the managed files if there are any. */
  get digest(): string {
    return this.inForce.digest;
  }

  /** Why the file is invalid, while an earlier version stays in force. */
  get problem(): string | undefined {
    return this.error?.message;
  }

  /** Reads the files now, without waiting for them to be stable. Use it after a complete write. */
  refresh(): void {
    this.applyManaged(this.locations.map(readManagedFile));
    this.apply(this.read());
  }

  watch(): void {
    this.watchers ??= [
      ...this.locations.map((location, index) =>
        watchFileWhenStable(
          location.file,
          () => readManagedFile(location),
          (content) => this.applyManaged(this.managedFiles.with(index, content)),
        ),
      ),
      watchFileWhenStable(this.file, this.read.bind(this), this.apply.bind(this)),
    ];
  }

  close(): void {
    this.watchers?.forEach((stop) => stop());
    this.watchers = undefined;
  }

  private applyManaged(files: readonly ManagedFileContent[]): void {
    if (JSON.stringify(files) !== JSON.stringify(this.managedFiles)) {
      this.managedFiles = files;
      this.managedConfig = parseManagedConfig(files);
      this.announce();
    }
  }

  private read(): ReadResult {
    return catchConfigError(() => readConfigText(this.file).text);
  }

  private apply(read: ReadResult): void {
    if (String(read) === String(this.lastRead)) {
      return;
    }
    this.lastRead = read;
    const result =
      typeof read === 'string' ? catchConfigError(() => parseConfig(this.file, read)) : read;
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
    const managed = [
      ...layers.map(({ text }) => text),
      ...(problem === undefined ? [] : [problem]),
    ];
    return {
      config: applyManagedConfig(config, this.managed),
      digest: managed.length > 0 ? sha256Hex(JSON.stringify([digest, ...managed])) : digest,
    };
  }
}

function catchConfigError<Result>(action: () => Result): Result | ConfigError {
  try {
    return action();
  } catch (error) {
    if (error instanceof ConfigError) {
      return error;
    }
    throw error;
  }
}
