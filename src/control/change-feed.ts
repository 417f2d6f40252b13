import type { ChangeTopic } from './api.js';

const POLL_MS = 250;

/** Gives a value that differs whenever its part has changed. */
export type ChangeProbe = () => unknown;

export interface ChangeSubscriber {
  readonly isDesktop: boolean;
  readonly onTopic: (topic: ChangeTopic) => void;
  readonly onClose: () => void;
}

/**
 * Tells windows what to read again. Other processes change the database and the config too, so
 * most parts are polled, and only while someone is watching.
 */
export class ChangeFeed {
  private readonly watchers = new Set<ChangeSubscriber>();
  private readonly probes = new Map<ChangeTopic, ChangeProbe>();
  private readonly seen = new Map<ChangeTopic, string>();
  private readonly due = new Set<ChangeTopic>();
  private timer: NodeJS.Timeout | undefined;

  get hasDesktop(): boolean {
    return [...this.watchers].some(({ isDesktop }) => isDesktop);
  }

  poll(topic: ChangeTopic, probe: ChangeProbe): void {
    this.probes.set(topic, probe);
  }

  /** Announcements in one turn of the event loop go out as one. */
  announce(topic: ChangeTopic): void {
    if (!this.due.has(topic)) {
      this.due.add(topic);
      setImmediate(() => {
        this.due.delete(topic);
        this.watchers.forEach(({ onTopic }) => onTopic(topic));
      });
    }
  }

  /** Returns the way to stop. */
  watch(watcher: ChangeSubscriber): () => void {
    if (!this.timer) {
      this.look();
      this.timer = setInterval(
        () => this.look().forEach((topic) => this.announce(topic)),
        POLL_MS,
      ).unref();
    }
    this.watchers.add(watcher);
    return () => {
      this.watchers.delete(watcher);
      if (this.watchers.size === 0) {
        clearInterval(this.timer);
        this.timer = undefined;
      }
    };
  }

  close(): void {
    this.probes.clear();
    this.watchers.forEach(({ onClose }) => onClose());
  }

  private look(): ChangeTopic[] {
    return [...this.probes].flatMap(([topic, probe]) => {
      const before = this.seen.get(topic);
      this.seen.set(topic, read(probe));
      return this.seen.get(topic) === before ? [] : [topic];
    });
  }
}

/** A fault is a change too: the window meets it when it reads that part, and shows it. */
function read(probe: ChangeProbe): string {
  try {
    return JSON.stringify(probe());
  } catch {
    return 'fault';
  }
}
