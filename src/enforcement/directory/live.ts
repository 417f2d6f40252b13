import { EventEmitter } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import type { DirectoryConfig } from '../../config/directory-schema.js';
import type { Directory } from '../../policy/directory/graph.js';
import {
  directoryFilePaths,
  readDirectoryFile,
  watchDirectoryFile,
  type DirectoryFile,
} from './files.js';
import { directoryIfFresh, takeDirectorySnapshot, type DirectorySnapshot } from './snapshot.js';
import type { DirectoryStatus } from './status.js';

const LOADING = { problem: 'It is still being read.' };

/** Keeps the configured directory up to date as its exports change. */
export class CompanyDirectory {
  readonly events = new EventEmitter<{ change: [] }>();
  private settings: DirectoryConfig | undefined;
  private readonly files = new Map<string, DirectoryFile>();
  private snapshot: DirectorySnapshot | undefined;
  private isOutdated = false;
  private work: Promise<void> | undefined;
  private readonly watchers: (() => void)[] = [];

  constructor(
    settings: DirectoryConfig | undefined,
    private readonly now: () => number,
    private readonly log: (line: string) => void,
  ) {
    this.follow(settings);
  }

  /** While a changed export is read, this is the graph from before the change. */
  get current(): Directory | undefined {
    return this.settings && (this.snapshot ? directoryIfFresh(this.snapshot, this.now()) : LOADING);
  }

  /** Differs whenever `current` does. */
  get stamp(): string {
    const { current = { digest: '' } } = this;
    return 'problem' in current ? current.problem : current.digest;
  }

  /** Set until the current settings have been loaded once, so that a call can wait and not fail. */
  get firstLoad(): Promise<void> | undefined {
    return this.settings && !this.snapshot ? this.work : undefined;
  }

  /** Reads the files now, without waiting for them to be stable. Use it after a complete write. */
  async refresh(): Promise<void> {
    [...this.files.keys()].forEach((path) => this.update(path, readDirectoryFile(path)));
    await this.work;
  }

  status(): DirectoryStatus | undefined {
    const { current, snapshot } = this;
    if (!current) {
      return undefined;
    }
    const graph = snapshot && 'digest' in snapshot.result ? snapshot.result : undefined;
    const problem = snapshot && 'problem' in current ? current.problem : undefined;
    const settled = problem === undefined ? 'ready' : 'unusable';
    const { entities = [], relationships: edges = [] } = graph ?? {};
    return {
      state: snapshot ? settled : 'loading',
      problem,
      entities: Array.from(entities, ([name, { all }]) => ({ name, count: all.length })),
      relationships: Array.from(edges, ([name, { count, unsure }]) => ({ name, count, unsure })),
      files: Array.from(snapshot?.files ?? this.files, ([path, file]) => ({
        path,
        modifiedAt: 'bytes' in file ? new Date(file.modifiedAt).toISOString() : null,
      })),
    };
  }

  close(): void {
    this.watchers.splice(0).forEach((stop) => stop());
  }

  /** Switches to these settings, unless they are the ones in use. */
  follow(settings: DirectoryConfig | undefined): void {
    if (isDeepStrictEqual(settings, this.settings)) {
      return;
    }
    this.close();
    this.settings = settings;
    this.snapshot = undefined;
    this.files.clear();
    if (settings) {
      for (const path of directoryFilePaths(settings)) {
        const { file, stop } = watchDirectoryFile(path, (changed) => this.update(path, changed));
        this.files.set(path, file);
        this.watchers.push(stop);
      }
      this.rebuild();
    }
  }

  /** Reads no other file again, because one of them may be half written now. */
  private update(path: string, file: DirectoryFile): void {
    if (!isDeepStrictEqual(this.files.get(path), file)) {
      this.files.set(path, file);
      this.rebuild();
    }
  }

  private rebuild(): void {
    this.isOutdated = true;
    this.work ??= this.catchUp();
  }

  /** Builds one snapshot at a time, however many changes arrive meanwhile. */
  private async catchUp(): Promise<void> {
    while (this.isOutdated && this.settings) {
      this.isOutdated = false;
      const files = new Map(this.files);
      const snapshot = await takeDirectorySnapshot(this.settings, files, this.snapshot);
      if (snapshot.settings === this.settings) {
        this.adopt(snapshot);
      }
    }
    this.work = undefined;
  }

  private adopt(snapshot: DirectorySnapshot): void {
    const before = this.stamp;
    this.snapshot = snapshot;
    if (this.stamp !== before) {
      const { problem } = this.status() ?? {};
      this.log(problem ? `The directory cannot be used. ${problem}` : 'The directory is loaded.');
      this.events.emit('change');
    }
  }
}
