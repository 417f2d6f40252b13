import { watchSettled } from '../watch.js';
import { parseManaged, readPlace, type Managed, type Reading } from './managed.js';
import type { Place } from './places.js';

/** Follows the managed files. Unlike the user's config, a bad one has no last good one to fall back on. */
export class LiveManaged {
  current: Managed;
  private readings: readonly Reading[];
  private stops: (() => void)[] | undefined;

  constructor(
    private readonly places: readonly Place[],
    private readonly onChange: () => void,
  ) {
    this.readings = places.map(readPlace);
    this.current = parseManaged(this.readings);
  }

  refresh(): void {
    this.apply(this.places.map(readPlace));
  }

  watch(): void {
    this.stops ??= this.places.map((place, index) =>
      watchSettled(
        place.file,
        () => readPlace(place),
        (reading) => this.apply(this.readings.with(index, reading)),
      ),
    );
  }

  close(): void {
    this.stops?.forEach((stop) => stop());
    this.stops = undefined;
  }

  private apply(readings: readonly Reading[]): void {
    if (JSON.stringify(readings) !== JSON.stringify(this.readings)) {
      this.readings = readings;
      this.current = parseManaged(readings);
      this.onChange();
    }
  }
}
