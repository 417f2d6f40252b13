import { randomBytes } from 'node:crypto';
import type { Question, Ruling } from './question.js';

const KEEP_MS = 10 * 60_000;
const MAX_ITEMS = 100;
const MAX_CHARACTERS = 64 * 1024 * 1024;

export interface Item {
  readonly id: string;
  readonly question: Question;
  readonly time: number;
  readonly expiresAt: number;
  /** Whether the agent is still waiting on this very call. */
  readonly isHeld: boolean;
}

/** Only a ruling can be a yes. */
export type Hearing =
  | { readonly kind: 'ruled'; readonly ruling: Ruling }
  | { readonly kind: 'pending'; readonly id: string }
  | { readonly kind: 'withdrawn' | 'full' | 'cleared' };

interface Entry extends Omit<Item, 'isHeld' | 'expiresAt'> {
  expiresAt: number;
  expiry?: NodeJS.Timeout;
  /** Ends the wait of the call that is held. */
  release?: (hearing: Hearing) => void;
  /** A ruling that came too late for the call, and waits for its repeat. */
  ruling?: Ruling;
  /** It waits for the next round of an allowed call. */
  isSequel?: boolean;
}

export interface InboxListener {
  onChange(): void;
  onArrival(item: Item): void;
}

/** The calls that wait for a person. It lives in memory, so a restart forgets, and allows, nothing. */
export class Inbox {
  private readonly entries = new Map<string, Entry>();

  constructor(
    private readonly now: () => number,
    private readonly listener: InboxListener,
  ) {}

  /** Those without an answer, oldest first. */
  get items(): Item[] {
    return this.live.filter(({ ruling }) => !ruling).map(toItem);
  }

  /** A timer stands still while a laptop sleeps, so the clock is asked too. */
  private get live(): Entry[] {
    return [...this.entries.values()].filter(
      ({ expiresAt, release }) => release ?? expiresAt > this.now(),
    );
  }

  /** Uses up the ruling that was made for an earlier copy of this call, if there is one. */
  takeLateRuling(question: Question): Ruling | undefined {
    const entry = this.live.find((each) => {
      const digest = each.isSequel ? 'sequelDigest' : 'digest';
      return each.ruling && each.question[digest] === question[digest];
    });
    if (entry) {
      this.remove(entry);
    }
    return entry?.ruling;
  }

  /** A repeat takes the place of the call that was told to wait. Two at once are two questions. */
  hold(question: Question, holdMs: number, signal: AbortSignal): Promise<Hearing> {
    const known = this.live.find(
      (each) => each.question.digest === question.digest && !each.release && !each.ruling,
    );
    if (signal.aborted || (!known && !this.hasRoomFor(question))) {
      return Promise.resolve({ kind: signal.aborted ? 'withdrawn' : 'full' });
    }
    const entry: Entry = known ?? {
      id: randomBytes(5).toString('hex'),
      question,
      time: this.now(),
      expiresAt: 0,
    };
    return new Promise((resolve) => {
      const release = (hearing: Hearing): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', withdraw);
        entry.release = undefined;
        if (hearing.kind === 'pending') {
          this.listener.onChange();
        } else {
          this.remove(entry);
        }
        resolve(hearing);
      };
      const withdraw = (): void => release({ kind: 'withdrawn' });
      const timer = setTimeout(() => release({ kind: 'pending', id: entry.id }), holdMs);
      signal.addEventListener('abort', withdraw);
      entry.release = release;
      this.keep(entry, holdMs + KEEP_MS);
      if (!known) {
        this.listener.onArrival(toItem(entry));
      }
    });
  }

  rule(id: string, ruling: Ruling): void {
    const entry = this.entries.get(id);
    if (entry?.release) {
      entry.release({ kind: 'ruled', ruling });
    } else if (entry && ruling.grant === undefined) {
      entry.ruling = ruling;
      this.keep(entry, KEEP_MS);
    } else if (entry) {
      // The grant will serve the repeat, and revoking the grant must leave nothing behind.
      this.remove(entry);
    }
  }

  /** Lets an allowed call that goes on in another request do so, once. */
  expect(question: Question, ruling: Ruling): void {
    if (this.hasRoomFor(question)) {
      const id = randomBytes(8).toString('hex');
      this.keep({ id, question, time: this.now(), expiresAt: 0, ruling, isSequel: true }, KEEP_MS);
    }
  }

  clear(): void {
    for (const entry of this.entries.values()) {
      entry.release?.({ kind: 'cleared' });
      this.remove(entry);
    }
  }

  private hasRoomFor(question: Question): boolean {
    const questions = [question, ...this.live.map((entry) => entry.question)];
    const size = questions
      .flatMap((each) => [each.arguments, each.otherParams, each.tool, each.method, each.agent])
      .reduce((sum, text) => sum + (text?.length ?? 0), 0);
    return questions.length <= MAX_ITEMS && size <= MAX_CHARACTERS;
  }

  private keep(entry: Entry, milliseconds: number): void {
    clearTimeout(entry.expiry);
    entry.expiresAt = this.now() + milliseconds;
    entry.expiry = setTimeout(() => this.remove(entry), milliseconds).unref();
    this.entries.set(entry.id, entry);
    this.listener.onChange();
  }

  private remove(entry: Entry): void {
    clearTimeout(entry.expiry);
    this.entries.delete(entry.id);
    this.listener.onChange();
  }
}

function toItem({ id, question, time, expiresAt, release }: Entry): Item {
  return { id, question, time, expiresAt, isHeld: release !== undefined };
}
