import { randomBytes } from 'node:crypto';
import type { ApprovalRequest, ApprovalDecision } from './approval-request.js';

const KEEP_MS = 10 * 60_000;
const MAX_ITEMS = 100;
const MAX_CHARACTERS = 64 * 1024 * 1024;

export interface PendingApproval {
  readonly id: string;
  readonly request: ApprovalRequest;
  readonly time: number;
  readonly expiresAt: number;
  /** Whether the agent is still waiting on this very call. */
  readonly isHeld: boolean;
}

/** Only a ruling can be a yes. */
export type ApprovalOutcome =
  | { readonly kind: 'ruled'; readonly ruling: ApprovalDecision }
  | { readonly kind: 'pending'; readonly id: string }
  | { readonly kind: 'withdrawn' | 'full' | 'cleared' };

interface Entry extends Omit<PendingApproval, 'isHeld' | 'expiresAt'> {
  expiresAt: number;
  expiry?: NodeJS.Timeout;
  /** Ends the wait of the call that is held. */
  release?: (hearing: ApprovalOutcome) => void;
  /** A ruling that came too late for the call, and waits for its repeat. */
  ruling?: ApprovalDecision;
  /** It waits for the next round of an allowed call. */
  isSequel?: boolean;
}

export interface InboxListener {
  onChange(): void;
  onArrival(item: PendingApproval): void;
}

/** The calls that wait for a person. It lives in memory, so a restart forgets, and allows, nothing. */
export class ApprovalInbox {
  private readonly entries = new Map<string, Entry>();

  constructor(
    private readonly now: () => number,
    private readonly listener: InboxListener,
  ) {}

  /** Those without an answer, oldest first. */
  get items(): PendingApproval[] {
    return this.live.filter(({ ruling }) => !ruling).map(toItem);
  }

  /** A timer stands still while a laptop sleeps, so the clock is asked too. */
  private get live(): Entry[] {
    return [...this.entries.values()].filter(
      ({ expiresAt, release }) => release ?? expiresAt > this.now(),
    );
  }

  /** Uses up the ruling that was made for an earlier copy of this call, if there is one. */
  takeLateDecision(question: ApprovalRequest): ApprovalDecision | undefined {
    const entry = this.live.find((each) => {
      const digest = each.isSequel ? 'followUpDigest' : 'digest';
      return each.ruling && each.request[digest] === question[digest];
    });
    if (entry) {
      this.remove(entry);
    }
    return entry?.ruling;
  }

  /** A repeat takes the place of the call that was told to wait. Two at once are two questions. */
  hold(question: ApprovalRequest, holdMs: number, signal: AbortSignal): Promise<ApprovalOutcome> {
    const known = this.live.find(
      (each) => each.request.digest === question.digest && !each.release && !each.ruling,
    );
    if (signal.aborted || (!known && !this.makeRoomFor(question))) {
      return Promise.resolve({ kind: signal.aborted ? 'withdrawn' : 'full' });
    }
    const entry: Entry = known ?? {
      id: randomBytes(5).toString('hex'),
      request: question,
      time: this.now(),
      expiresAt: 0,
    };
    return new Promise((resolve) => {
      const release = (hearing: ApprovalOutcome): void => {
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

  decide(id: string, ruling: ApprovalDecision): void {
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
  allowFollowUp(question: ApprovalRequest, ruling: ApprovalDecision): void {
    if (this.makeRoomFor(question)) {
      const id = randomBytes(8).toString('hex');
      this.keep(
        { id, request: question, time: this.now(), expiresAt: 0, ruling, isSequel: true },
        KEEP_MS,
      );
    }
  }

  clear(): void {
    for (const entry of this.entries.values()) {
      entry.release?.({ kind: 'cleared' });
      this.remove(entry);
    }
  }

  /** A full inbox takes places from whoever has the most, unless that is the asker. */
  private makeRoomFor(question: ApprovalRequest): boolean {
    const { live } = this;
    // A copy, so that it differs from an entry that holds the very same object.
    const asked = { ...question };
    let kept = [...live.map((entry) => entry.request), asked];
    for (let cost = findScarce(kept); cost; cost = findScarce(kept)) {
      const surplus = findSurplus(kept, cost, asked);
      if (surplus === undefined || surplus === asked) {
        return false;
      }
      kept = kept.filter((each) => each !== surplus);
    }
    for (const entry of live.filter((each) => !kept.includes(each.request))) {
      if (entry.release) {
        entry.release({ kind: 'full' });
      } else {
        this.remove(entry);
      }
    }
    return true;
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

type Cost = (questions: readonly ApprovalRequest[]) => number;

const countOf: Cost = (questions) => questions.length;
const sizeOf: Cost = (questions) =>
  questions
    .flatMap((each) => [each.arguments, each.otherParams, each.tool, each.method, each.agent])
    .reduce((sum, text) => sum + (text?.length ?? 0), 0);

/** The measure by which these questions do not fit, if there is one. */
function findScarce(questions: readonly ApprovalRequest[]): Cost | undefined {
  if (sizeOf(questions) > MAX_CHARACTERS) {
    return sizeOf;
  }
  return countOf(questions) > MAX_ITEMS ? countOf : undefined;
}

/**
 * Places are shared at each of these levels in turn. Only a token proves a name, so all stdio
 * agents have one share between them, which inventing names or projects cannot enlarge.
 */
const OWNERS: readonly ((question: ApprovalRequest) => string | null)[] = [
  ({ agent, agentVerified }) => (agentVerified ? agent : null),
  ({ project }) => project,
  ({ agent }) => agent,
  ({ server }) => server,
];

/** The newest question of the owner that has the most. `questions` come oldest first. */
function findSurplus(
  questions: readonly ApprovalRequest[],
  cost: Cost,
  asked: ApprovalRequest,
): ApprovalRequest | undefined {
  let heaviest = questions;
  for (const ownerOf of OWNERS) {
    const among = heaviest;
    const shares = [...new Set(among.map(ownerOf))].map((owner) =>
      among.filter((each) => ownerOf(each) === owner),
    );
    // In a tie the asker gives way, unless it has no place yet: then the oldest owner does.
    const givesWay = (share: ApprovalRequest[]): number =>
      Number(share.length > 1 && share.includes(asked));
    heaviest = shares.sort((a, b) => cost(b) - cost(a) || givesWay(b) - givesWay(a))[0] ?? [];
  }
  return heaviest.at(-1);
}

function toItem({ id, request: question, time, expiresAt, release }: Entry): PendingApproval {
  return { id, request: question, time, expiresAt, isHeld: release !== undefined };
}
