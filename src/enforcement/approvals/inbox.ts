import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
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

/** How the wait for approval ended. Only `decided` can be a yes. */
export type ApprovalOutcome =
  | { readonly kind: 'decided'; readonly decision: ApprovalDecision }
  | { readonly kind: 'pending'; readonly id: string }
  | { readonly kind: 'withdrawn' | 'full' | 'cleared' };

interface Entry extends Omit<PendingApproval, 'isHeld' | 'expiresAt'> {
  expiresAt: number;
  expiry?: NodeJS.Timeout;
  /** Ends the wait of the call that is held. */
  release?: (outcome: ApprovalOutcome) => void;
  /** A decision that came after the hold had ended. It serves the call's repeat. */
  decision?: ApprovalDecision;
  /** Set if the decision is kept for the next round of a call that was allowed. */
  isFollowUp?: boolean;
}

/** The calls that wait for the user. They are kept in memory, so a restart drops them unanswered. */
export class ApprovalInbox {
  readonly events = new EventEmitter<{ change: []; arrival: [PendingApproval] }>();
  private readonly entries = new Map<string, Entry>();

  constructor(private readonly now: () => number) {}

  /** Those without an answer, oldest first. */
  get items(): PendingApproval[] {
    return this.live.filter(({ decision }) => !decision).map(toItem);
  }

  /** Those that have not expired. Timers stop while a laptop sleeps, so the date is checked too. */
  private get live(): Entry[] {
    return [...this.entries.values()].filter(
      ({ expiresAt, release }) => release ?? expiresAt > this.now(),
    );
  }

  /** Uses up the decision that was made for an earlier copy of this call, if there is one. */
  takeLateDecision(request: ApprovalRequest): ApprovalDecision | undefined {
    const entry = this.live.find((each) => {
      const digest = each.isFollowUp ? 'followUpDigest' : 'digest';
      return each.decision && each.request[digest] === request[digest];
    });
    if (entry) {
      this.remove(entry);
    }
    return entry?.decision;
  }

  /** Waits for a decision. A repeat of a call whose hold has ended takes over that call's entry. */
  hold(request: ApprovalRequest, holdMs: number, signal: AbortSignal): Promise<ApprovalOutcome> {
    const known = this.live.find(
      (each) => each.request.digest === request.digest && !each.release && !each.decision,
    );
    if (signal.aborted || (!known && !this.makeRoomFor(request))) {
      return Promise.resolve({ kind: signal.aborted ? 'withdrawn' : 'full' });
    }
    const entry: Entry = known ?? {
      id: randomBytes(5).toString('hex'),
      request,
      time: this.now(),
      expiresAt: 0,
    };
    return new Promise((resolve) => {
      const release = (outcome: ApprovalOutcome): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', withdraw);
        entry.release = undefined;
        if (outcome.kind === 'pending') {
          this.events.emit('change');
        } else {
          this.remove(entry);
        }
        resolve(outcome);
      };
      const withdraw = (): void => release({ kind: 'withdrawn' });
      const timer = setTimeout(() => release({ kind: 'pending', id: entry.id }), holdMs);
      signal.addEventListener('abort', withdraw);
      entry.release = release;
      this.keep(entry, holdMs + KEEP_MS);
      if (!known) {
        this.events.emit('arrival', toItem(entry));
      }
    });
  }

  decide(id: string, decision: ApprovalDecision): void {
    const entry = this.entries.get(id);
    if (entry?.release) {
      entry.release({ kind: 'decided', decision });
    } else if (entry && decision.grant === undefined) {
      entry.decision = decision;
      this.keep(entry, KEEP_MS);
    } else if (entry) {
      // The grant will serve the repeat, and revoking the grant must leave nothing behind.
      this.remove(entry);
    }
  }

  /** Lets the next round of an allowed call pass, once. */
  allowFollowUp(request: ApprovalRequest, decision: ApprovalDecision): void {
    if (this.makeRoomFor(request)) {
      const id = randomBytes(8).toString('hex');
      const followUp = { id, request, time: this.now(), expiresAt: 0, decision, isFollowUp: true };
      this.keep(followUp, KEEP_MS);
    }
  }

  clear(): void {
    for (const entry of this.entries.values()) {
      entry.release?.({ kind: 'cleared' });
      this.remove(entry);
    }
  }

  /** A full inbox takes places from the owner that has the most, unless that is the new request's. */
  private makeRoomFor(request: ApprovalRequest): boolean {
    const { live } = this;
    // A copy, so that it differs from an entry that holds the very same object.
    const added = { ...request };
    let kept = [...live.map((entry) => entry.request), added];
    for (let cost = findExceededLimit(kept); cost; cost = findExceededLimit(kept)) {
      const dropped = findRequestToDrop(kept, cost, added);
      if (dropped === undefined || dropped === added) {
        return false;
      }
      kept = kept.filter((each) => each !== dropped);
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
    this.events.emit('change');
  }

  private remove(entry: Entry): void {
    clearTimeout(entry.expiry);
    this.entries.delete(entry.id);
    this.events.emit('change');
  }
}

type Cost = (requests: readonly ApprovalRequest[]) => number;

const countOf: Cost = (requests) => requests.length;
const sizeOf: Cost = (requests) =>
  requests
    .flatMap((each) => [each.arguments, each.otherParams, each.tool, each.method, each.agent])
    .reduce((sum, text) => sum + (text?.length ?? 0), 0);

/** The measure by which these requests do not fit, if there is one. */
function findExceededLimit(requests: readonly ApprovalRequest[]): Cost | undefined {
  if (sizeOf(requests) > MAX_CHARACTERS) {
    return sizeOf;
  }
  return countOf(requests) > MAX_ITEMS ? countOf : undefined;
}

/**
 * Places are shared at each of these levels in turn. Only a token proves a name, so all stdio
 * agents have one share between them, which inventing names or projects cannot enlarge.
 */
const OWNERS: readonly ((request: ApprovalRequest) => string | null)[] = [
  ({ agent, agentVerified }) => (agentVerified ? agent : null),
  ({ project }) => project,
  ({ agent }) => agent,
  ({ server }) => server,
];

/** The newest request of the owner that has the most. `requests` come oldest first. */
function findRequestToDrop(
  requests: readonly ApprovalRequest[],
  cost: Cost,
  added: ApprovalRequest,
): ApprovalRequest | undefined {
  let heaviest = requests;
  for (const ownerOf of OWNERS) {
    const among = heaviest;
    const shares = [...new Set(among.map(ownerOf))].map((owner) =>
      among.filter((each) => ownerOf(each) === owner),
    );
    // In a tie the new request's owner gives way. If it has no place yet, the oldest owner does.
    const givesWay = (share: ApprovalRequest[]): number =>
      Number(share.length > 1 && share.includes(added));
    heaviest = shares.sort((a, b) => cost(b) - cost(a) || givesWay(b) - givesWay(a))[0] ?? [];
  }
  return heaviest.at(-1);
}

function toItem({ id, request, time, expiresAt, release }: Entry): PendingApproval {
  return { id, request, time, expiresAt, isHeld: release !== undefined };
}
