import type { ChangeFeedTopic } from './api.js';

const POLL_MS = 250;

/** Returns a value whose JSON differs whenever its topic has changed. */
type ChangeProbe = () => unknown;

/** The open event stream of a window, or of the desktop app. */
interface ChangeSubscriber {
  readonly isDesktop: boolean;
  readonly onTopic: (topic: ChangeFeedTopic) => void;
  readonly onClose: () => void;
}

/**
 * Tells windows what to read again. Other processes change the database and the config too, so
 * most topics are polled, and only while someone is watching.
 */
export class ChangeFeed {
  private readonly watchers = new Set<ChangeSubscriber>();
  private readonly probes = new Map<ChangeFeedTopic, ChangeProbe>();
  private readonly seen = new Map<ChangeFeedTopic, string>();
  private readonly due = new Set<ChangeFeedTopic>();
  private timer: NodeJS.Timeout | undefined;

  get hasDesktop(): boolean {
    return [...this.watchers].some(({ isDesktop }) => isDesktop);
  }

  poll(topic: ChangeFeedTopic, probe: ChangeProbe): void {
    this.probes.set(topic, probe);
  }

  /** A topic that is announced several times in one turn of the event loop is sent once. */
  announce(topic: ChangeFeedTopic): void {
    if (!this.due.has(topic)) {
      this.due.add(topic);
      setImmediate(() => {
        this.due.delete(topic);
        this.watchers.forEach(({ onTopic }) => onTopic(topic));
      });
    }
  }

  /** Returns the function that ends the subscription. */
  watch(watcher: ChangeSubscriber): () => void {
    if (!this.timer) {
      this.changedTopics();
      this.timer = setInterval(
        () => this.changedTopics().forEach((topic) => this.announce(topic)),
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

  private changedTopics(): ChangeFeedTopic[] {
    return [...this.probes].flatMap(([topic, probe]) => {
      const before = this.seen.get(topic);
      this.seen.set(topic, read(probe));
      return this.seen.get(topic) === before ? [] : [topic];
    });
  }
}

/** An error counts as a change, so that the window reads the topic again and shows the error. */
function read(probe: ChangeProbe): string {
  try {
    return JSON.stringify(probe());
  } catch {
    return 'fault';
  }
}
