import { EventEmitter } from 'node:events';
import { watchFileWhenStable } from '../watch.js';
import {
  parseManagedConfig,
  readManagedFile,
  type ManagedConfig,
  type ManagedFileContent,
} from './load.js';
import type { ManagedFileLocation } from './locations.js';

/** Follows the managed files. Unlike the user's config, a bad one has no last good one to fall back on. */
export class LiveManagedConfig {
  readonly events = new EventEmitter<{ change: [] }>();
  current: ManagedConfig;
  private readings: readonly ManagedFileContent[];
  private stops: (() => void)[] | undefined;

  constructor(private readonly places: readonly ManagedFileLocation[]) {
    this.readings = places.map(readManagedFile);
    this.current = parseManagedConfig(this.readings);
  }

  refresh(): void {
    this.apply(this.places.map(readManagedFile));
  }

  watch(): void {
    this.stops ??= this.places.map((place, index) =>
      watchFileWhenStable(
        place.file,
        () => readManagedFile(place),
        (reading) => this.apply(this.readings.with(index, reading)),
      ),
    );
  }

  close(): void {
    this.stops?.forEach((stop) => stop());
    this.stops = undefined;
  }

  private apply(readings: readonly ManagedFileContent[]): void {
    if (JSON.stringify(readings) !== JSON.stringify(this.readings)) {
      this.readings = readings;
      this.current = parseManagedConfig(readings);
      this.events.emit('change');
    }
  }
}
