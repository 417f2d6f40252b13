import { EventEmitter } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import type { DirectoryConfig } from '../../config/directory-schema.js';
import type { Directory } from '../../policy/directory/graph.js';
import {
  directoryFilePaths,
  isSameDirectoryFile,
  readDirectoryFile,
  watchDirectoryFile,
  type DirectoryFile,
} from './files.js';
import { directoryIfFresh, takeDirectorySnapshot, type DirectorySnapshot } from './snapshot.js';
import type { DirectoryStatus } from './status.js';

const LOADING = { problem: 'It is still being read.' };

/** The directory of the config in force. It follows the config and the exports; with none, it is idle. */
export class LiveDirectory {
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

  /** Set until the settings in force have been read once. A call does better to wait than to fail. */
  get firstLoad(): Promise<void> | undefined {
    return this.settings && !this.snapshot ? this.work : undefined;
  }

  /** Reads the files now, for a caller who knows that they are written in full. */
  async refresh(): Promise<void> {
    [...this.files.keys()].forEach((path) => this.take(path, readDirectoryFile(path)));
    await this.work;
  }

  status(): DirectoryStatus | undefined {
    const { current, snapshot } = this;
    const graph = snapshot && 'digest' in snapshot.result ? snapshot.result : undefined;
    const problem = snapshot && current && 'problem' in current ? current.problem : undefined;
    const settled = problem === undefined ? 'ready' : 'unusable';
    return (
      current && {
        state: snapshot ? settled : 'loading',
        problem,
        entities: Array.from(graph?.entities ?? [], ([name, { all }]) => {
          return { name, count: all.length };
        }),
        relationships: Array.from(graph?.relationships ?? [], ([name, { count, unsure }]) => {
          return { name, count, unsure };
        }),
        files: Array.from(snapshot?.files ?? this.files, ([path, file]) => {
          return {
            path,
            modifiedAt: 'bytes' in file ? new Date(file.modifiedAt).toISOString() : null,
          };
        }),
      }
    );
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
        const { file, stop } = watchDirectoryFile(path, (changed) => this.take(path, changed));
        this.files.set(path, file);
        this.watchers.push(stop);
      }
      this.rebuild();
    }
  }

  /** The other files stay as they were last seen at rest, as one of them may be half written now. */
  private take(path: string, file: DirectoryFile): void {
    if (!isSameDirectoryFile(this.files.get(path), file)) {
      this.files.set(path, file);
      this.rebuild();
    }
  }

  private rebuild(): void {
    this.isOutdated = true;
    this.work ??= this.catchUp();
  }

  /** One reading at a time, however many changes come meanwhile. */
  private async catchUp(): Promise<void> {
    while (this.isOutdated && this.settings) {
      this.isOutdated = false;
      const snapshot = await takeDirectorySnapshot(
        this.settings,
        new Map(this.files),
        this.snapshot,
      );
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
