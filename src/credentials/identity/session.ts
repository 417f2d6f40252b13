import { EventEmitter } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { z } from 'zod';
import type { IdentityProviderConfig } from '../../config/identity-schema.js';
import { elapsedMs } from '../../platform/clock.js';
import { messageOf } from '../../platform/errors.js';
import { parseJsonOrUndefined } from '../../platform/json/values.js';
import { SerialQueue } from '../../platform/serial-queue.js';
import { IdentityRejectedError, IdentityRequiredError } from '../errors.js';
import type { Keychain } from '../keychain/keychain.js';
import {
  SingleFlightSignIn,
  type AuthorizationCodeFlow,
} from '../oauth/authorization-code-flow.js';
import type { OAuthContext } from '../oauth/context.js';
import type { IdTokenWithClient } from '../oauth/token-client.js';
import type { SignOutResult } from '../sign-in-status.js';
import type { OpenIdClient, VerifiedIdentity } from './openid-client.js';

/** How long a message waits for a refresh. */
const REFRESH_WAIT_MS = 10_000;
/** After a failed refresh, a message causes a retry this soon. The timer waits for `RETRY_MS`. */
const RETRY_ON_DEMAND_MS = 5000;
const RETRY_MS = 30_000;
/** An ID token must still be valid when it reaches the provider. */
const ID_TOKEN_MARGIN_MS = 30_000;

export interface TimestampedIdentity extends VerifiedIdentity {
  /** When the provider was asked. */
  readonly time: number;
}

/** The user's sign-in under one version of the provider's settings. */
export class IdentitySession {
  /** `change` fires when what is known of the user may have changed. */
  readonly events = new EventEmitter<{ change: [] }>();
  /** Undefined until the keychain has been read, and null if the user is signed out. */
  private stored: StoredSession | null | undefined;
  private last: TimestampedIdentity | undefined;
  private failure: { readonly message: string; readonly time: number } | undefined;
  private refreshing:
    { readonly done: Promise<void>; readonly doneOrTimedOut: Promise<void> } | undefined;
  private readonly flow = new SingleFlightSignIn();
  /** When `ageOf` first saw each event, on the elapsed clock. */
  private readonly firstSeen = new WeakMap<object, number>();
  private timer: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    readonly settings: IdentityProviderConfig,
    private readonly store: IdentitySessionStore,
    private readonly context: OAuthContext,
  ) {}

  /** The last identity that the provider confirmed, until the grace period ends. */
  get confirmed(): TimestampedIdentity | undefined {
    const { last, settings } = this;
    return last && this.ageOf(last) < settings.refresh + settings.grace ? last : undefined;
  }

  get isSignedOut(): boolean {
    return this.stored === null;
  }

  /** Why no user is confirmed or, within the grace period, why the last refresh failed. */
  get problem(): string | undefined {
    const { issuer } = this.settings;
    const cause = this.failure?.message;
    if (this.confirmed) {
      return cause;
    }
    if (this.isSignedOut) {
      return cause
        ? `The sign-in at ${issuer} has ended. ${cause}`
        : `Nobody is signed in at ${issuer}.`;
    }
    return `The sign-in at ${issuer} is not confirmed. ${cause ?? 'There is no answer yet.'}`;
  }

  /**
   * The refresh that a message must wait for, if any. All messages get the same promise, which keeps
   * their order. Timers stop while a laptop sleeps, so the clock decides whether a refresh is due.
   */
  pendingRefresh(): Promise<void> | undefined {
    const { last, failure } = this;
    const isFresh = last && this.ageOf(last) < this.settings.refresh;
    if (isFresh || this.isSignedOut) {
      return undefined;
    }
    if (!failure || this.ageOf(failure) >= RETRY_ON_DEMAND_MS) {
      void this.refresh();
    }
    // During a known outage, the calls that the grace period allows do not wait.
    return failure && this.confirmed ? undefined : this.refreshing?.doneOrTimedOut;
  }

  /** Refreshes now. It never rejects; a failure shows in `problem`. */
  refresh(): Promise<void> {
    if (!this.refreshing) {
      const done = this.store.queue
        .run(() => this.renew().catch((error: unknown) => this.fail(error)))
        .finally(() => {
          this.refreshing = undefined;
          this.changed();
        });
      const doneOrTimedOut = Promise.race([
        done,
        delay(REFRESH_WAIT_MS, undefined, { ref: false }),
      ]);
      this.refreshing = { done, doneOrTimedOut };
    }
    return this.refreshing.done;
  }

  signIn(): Promise<AuthorizationCodeFlow> {
    return this.flow.joinOrStart(async () => {
      const client = await this.connect();
      return client.startSignIn((...result) => this.store.queue.run(() => this.save(...result)));
    });
  }

  async signOut(): Promise<SignOutResult> {
    const { record, redactor } = this.context;
    this.flow.cancel();
    const stored = await this.store.queue.run(async () => {
      const found = await this.load().catch(() => undefined);
      await this.store.remove();
      this.stored = null;
      this.last = this.failure = undefined;
      this.changed();
      return found;
    });
    if (!stored) {
      return { wasSignedIn: false };
    }
    const warning = await this.connect()
      .then((client) => client.revoke(stored.refresh))
      .then(
        () => undefined,
        (error: unknown) =>
          redactor.mask(`${messageOf(error)} The token was not revoked; do that at the provider.`),
      );
    record('identity/logout', `Signed out of ${this.settings.issuer}. ${warning ?? ''}`.trim());
    return { wasSignedIn: true, warning };
  }

  async idTokenExchange(): Promise<IdTokenWithClient> {
    const liveToken = (): string | undefined => {
      const { text, expiresAt = 0 } = this.confirmed?.idToken ?? {};
      return expiresAt > this.context.now() + ID_TOKEN_MARGIN_MS ? text : undefined;
    };
    if (liveToken() === undefined) {
      await this.refresh();
    }
    const idToken = liveToken();
    if (idToken === undefined) {
      throw new IdentityRequiredError(this.problem ?? 'The provider has sent no fresh ID token.');
    }
    return { idToken, client: (await this.connect()).tokens };
  }

  close(): void {
    this.isClosed = true;
    this.flow.cancel();
    clearTimeout(this.timer);
  }

  private async save(
    refresh: string,
    identity: VerifiedIdentity,
    cancelled: AbortSignal,
  ): Promise<void> {
    cancelled.throwIfAborted();
    const { issuer, client_id: clientId } = this.settings;
    const { subject, user } = identity;
    const session = { version: 1, issuer, clientId, subject, refresh } as const;
    await this.store.write(session);
    this.stored = session;
    this.last = { ...identity, time: this.context.now() };
    this.failure = undefined;
    this.context.record('identity/login', `${user.email ?? user.user} signed in at ${issuer}.`);
    this.changed();
  }

  private async renew(): Promise<void> {
    const { record, now } = this.context;
    const stored = this.isClosed ? null : await this.load();
    if (!stored) {
      return;
    }
    const time = now();
    const client = await this.connect();
    const issued = await client.refresh(stored.refresh);
    if (issued.refresh !== stored.refresh) {
      this.stored = this.store.unsaved = { ...stored, refresh: issued.refresh };
    }
    await this.store.flush();
    const identity = await client.confirm(issued);
    if (identity.subject !== stored.subject) {
      throw new IdentityRejectedError('The provider answered about another user.', true);
    }
    const { user } = identity;
    if (this.failure || JSON.stringify(user) !== JSON.stringify(this.last?.user)) {
      const groups = user.groups.join(', ') || 'none';
      record('identity/refresh', `Confirmed ${user.email ?? user.user}. Groups: ${groups}.`);
    }
    this.last = { ...identity, time };
    this.failure = undefined;
  }

  private async fail(error: unknown): Promise<void> {
    const { record, redactor, now } = this.context;
    const message = redactor.mask(messageOf(error));
    const isRejected = error instanceof IdentityRejectedError;
    if (message !== this.failure?.message) {
      record(isRejected ? 'identity/refused' : 'identity/unconfirmed', message);
    }
    this.failure = { message, time: now() };
    if (isRejected) {
      this.last = undefined;
    }
    if (isRejected && error.isFinal) {
      this.stored = null;
      // If the removal fails, the provider rejects the token again after the next start.
      await this.store.remove().catch(() => undefined);
    }
  }

  private async load(): Promise<StoredSession | null> {
    if (this.stored === undefined) {
      this.stored = (await this.store.read(this.settings)) ?? null;
      this.context.addToken(this.stored?.refresh);
      this.failure = undefined;
    }
    return this.stored;
  }

  /** Discovery runs each time, so a change of the provider's endpoints needs no restart. */
  private async connect(): Promise<OpenIdClient> {
    const { OpenIdClient } = await import('./openid-client.js');
    return OpenIdClient.discover(this.settings, this.context);
  }

  private changed(): void {
    clearTimeout(this.timer);
    if (this.isClosed) {
      return;
    }
    // No timer retries an unreadable keychain, since each attempt may prompt the user.
    if (this.stored) {
      const { refresh } = this.settings;
      const wait = this.failure ? Math.min(refresh, RETRY_MS) : refresh * 0.9;
      this.timer = setTimeout(() => void this.refresh(), wait).unref();
    }
    this.events.emit('change');
  }

  /** Takes the larger of two clocks, so that setting the time back cannot extend a confirmation. */
  private ageOf(event: { time: number }): number {
    const seenAt = this.firstSeen.get(event) ?? elapsedMs();
    this.firstSeen.set(event, seenAt);
    return Math.max(Math.abs(this.context.now() - event.time), elapsedMs() - seenAt);
  }
}

const ENTRY = 'identity:session';

/** Claims are not stored, since anyone who can write to the keychain could forge them. */
const storedSchema = z.object({
  version: z.literal(1),
  issuer: z.string(),
  clientId: z.string(),
  /** Used only to reject a refresh that returns another user. */
  subject: z.string(),
  refresh: z.string(),
});

type StoredSession = z.infer<typeof storedSchema>;

/** The user's refresh token in the keychain. The store is shared by all versions of the settings. */
export class IdentitySessionStore {
  /** A rotated token that the keychain has not stored yet. The stored one no longer works. */
  unsaved: StoredSession | undefined;
  /** Sign-ins, refreshes and sign-outs run one at a time, since a refresh token may work only once. */
  readonly queue = new SerialQueue();

  constructor(private readonly keychain: Keychain) {}

  /** Ignores a token of another provider or client, so that it is never sent to this one. */
  async read({ issuer, client_id }: IdentityProviderConfig): Promise<StoredSession | undefined> {
    const stored =
      this.unsaved ??
      storedSchema.safeParse(parseJsonOrUndefined((await this.keychain.get(ENTRY)) ?? '')).data;
    return stored?.issuer === issuer && stored.clientId === client_id ? stored : undefined;
  }

  async write(session: StoredSession): Promise<void> {
    await this.keychain.set(ENTRY, JSON.stringify(session));
    this.unsaved = undefined;
  }

  /** Never rejects. The token is safe in memory, and the next refresh tries the keychain again. */
  async flush(): Promise<void> {
    if (this.unsaved) {
      await this.write(this.unsaved).catch(() => undefined);
    }
  }

  async remove(): Promise<boolean> {
    const existed = await this.keychain.delete(ENTRY);
    this.unsaved = undefined;
    return existed;
  }
}
