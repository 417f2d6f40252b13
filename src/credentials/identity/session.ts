import { EventEmitter } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { z } from 'zod';
import type { IdentityProviderConfig } from '../../config/identity-schema.js';
import { elapsedMs } from '../../platform/clock.js';
import { messageOf } from '../../platform/errors.js';
import { SerialQueue } from '../../platform/serial-queue.js';
import { IdentityRejectedError, IdentityRequiredError } from '../errors.js';
import type { Keychain } from '../keychain/keychain.js';
import { SharedSignIn, type AuthorizationCodeFlow } from '../oauth/authorization-code-flow.js';
import type { OAuthContext } from '../oauth/context.js';
import type { IdTokenExchange } from '../oauth/token-client.js';
import { parseJsonOrUndefined } from '../parse-json.js';
import type { SignOutResult } from '../sign-in-status.js';
import type { OpenIdClient, VerifiedIdentity } from './openid-client.js';

/** How long a message waits for the provider's answer. */
const PATIENCE_MS = 10_000;
/** After a failure, a message brings another try this soon, and the timer after the longer time. */
const RETRY_ON_DEMAND_MS = 5000;
const RETRY_MS = 30_000;
/** An ID token must still be good when it arrives. */
const ID_TOKEN_MARGIN_MS = 30_000;

export interface ConfirmedIdentity extends VerifiedIdentity {
  /** When the provider was asked. */
  readonly time: number;
}

/** The person's sign-in under one version of the provider's settings. */
export class IdentitySession {
  /** `change` fires when what is known of the user may have changed. */
  readonly events = new EventEmitter<{ change: [] }>();
  /** Null when it is known that there is none. */
  private kept: StoredSession | null | undefined;
  private last: ConfirmedIdentity | undefined;
  private failure: { readonly message: string; readonly time: number } | undefined;
  private refreshing: { readonly done: Promise<void>; readonly patient: Promise<void> } | undefined;
  private readonly flow = new SharedSignIn();
  /** On the elapsed clock. */
  private readonly firstSeen = new WeakMap<object, number>();
  private timer: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    readonly settings: IdentityProviderConfig,
    private readonly store: IdentitySessionStore,
    private readonly services: OAuthContext,
  ) {}

  /** The provider's last word, while it still counts. */
  get confirmed(): ConfirmedIdentity | undefined {
    const { last, settings } = this;
    return last && this.since(last) < settings.refresh + settings.grace ? last : undefined;
  }

  get isSignedOut(): boolean {
    return this.kept === null;
  }

  /** Why nobody is confirmed or, within the grace, why the last refresh failed. */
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
   * Gives what a message should wait for, if anything. All get the same promise, and so keep their
   * order. A sleeping laptop's timers stand still, so the clock decides what is due.
   */
  settle(): Promise<void> | undefined {
    const { last, failure } = this;
    const isFresh = last && this.since(last) < this.settings.refresh;
    if (isFresh || this.isSignedOut) {
      return undefined;
    }
    if (!failure || this.since(failure) >= RETRY_ON_DEMAND_MS) {
      void this.refresh();
    }
    // An outage that is known must not slow the calls that the grace lets through.
    return failure && this.confirmed ? undefined : this.refreshing?.patient;
  }

  /** Asks the provider now. It never rejects: `problem` has the outcome. */
  refresh(): Promise<void> {
    if (!this.refreshing) {
      const done = this.store.queue
        .run(() => this.renew().catch((error: unknown) => this.fail(error)))
        .finally(() => {
          this.refreshing = undefined;
          this.changed();
        });
      const patient = Promise.race([done, delay(PATIENCE_MS, undefined, { ref: false })]);
      this.refreshing = { done, patient };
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
    const { record, redactor } = this.services;
    this.flow.cancel();
    const kept = await this.store.queue.run(async () => {
      const found = await this.load().catch(() => undefined);
      await this.store.remove();
      this.kept = null;
      this.last = this.failure = undefined;
      this.changed();
      return found;
    });
    if (!kept) {
      return { wasSignedIn: false };
    }
    const warning = await this.connect()
      .then((client) => client.revoke(kept.refresh))
      .then(
        () => undefined,
        (error: unknown) =>
          redactor.mask(`${messageOf(error)} The token was not revoked; do that at the provider.`),
      );
    record('identity/logout', `Signed out of ${this.settings.issuer}. ${warning ?? ''}`.trim());
    return { wasSignedIn: true, warning };
  }

  async exchanger(): Promise<IdTokenExchange> {
    const liveToken = (): string | undefined => {
      const { text, expiresAt = 0 } = this.confirmed?.idToken ?? {};
      return expiresAt > this.services.now() + ID_TOKEN_MARGIN_MS ? text : undefined;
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
    const { subject, person } = identity;
    const session = { version: 1, issuer, clientId, subject, refresh } as const;
    await this.store.write(session);
    this.kept = session;
    this.last = { ...identity, time: this.services.now() };
    this.failure = undefined;
    this.services.record(
      'identity/login',
      `${person.email ?? person.user} signed in at ${issuer}.`,
    );
    this.changed();
  }

  private async renew(): Promise<void> {
    const { record, now } = this.services;
    const kept = this.isClosed ? null : await this.load();
    if (!kept) {
      return;
    }
    const time = now();
    const client = await this.connect();
    const issued = await client.refresh(kept.refresh);
    if (issued.refresh !== kept.refresh) {
      this.kept = this.store.unsaved = { ...kept, refresh: issued.refresh };
    }
    await this.store.flush();
    const confirmation = await client.confirm(issued);
    if (confirmation.subject !== kept.subject) {
      throw new IdentityRejectedError('The provider answered about another user.', true);
    }
    const { person } = confirmation;
    if (this.failure || JSON.stringify(person) !== JSON.stringify(this.last?.person)) {
      const groups = person.groups.join(', ') || 'none';
      record('identity/refresh', `Confirmed ${person.email ?? person.user}. Groups: ${groups}.`);
    }
    this.last = { ...confirmation, time };
    this.failure = undefined;
  }

  private async fail(error: unknown): Promise<void> {
    const { record, redactor, now } = this.services;
    const message = redactor.mask(messageOf(error));
    const isRefusal = error instanceof IdentityRejectedError;
    if (message !== this.failure?.message) {
      record(isRefusal ? 'identity/refused' : 'identity/unconfirmed', message);
    }
    this.failure = { message, time: now() };
    if (isRefusal) {
      this.last = undefined;
    }
    if (isRefusal && error.isFinal) {
      this.kept = null;
      // If it stays, the provider refuses it again after the next start.
      await this.store.remove().catch(() => undefined);
    }
  }

  private async load(): Promise<StoredSession | null> {
    if (this.kept === undefined) {
      this.kept = (await this.store.read(this.settings)) ?? null;
      this.services.addToken(this.kept?.refresh);
      this.failure = undefined;
    }
    return this.kept;
  }

  /** Discovery is repeated each time, so a provider's move needs no restart. */
  private async connect(): Promise<OpenIdClient> {
    const { OpenIdClient } = await import('./openid-client.js');
    return OpenIdClient.discover(this.settings, this.services);
  }

  private changed(): void {
    clearTimeout(this.timer);
    if (this.isClosed) {
      return;
    }
    // A keychain that cannot be read may prompt the person each time, so no timer asks it.
    if (this.kept) {
      const { refresh } = this.settings;
      const wait = this.failure ? Math.min(refresh, RETRY_MS) : refresh * 0.9;
      this.timer = setTimeout(() => void this.refresh(), wait).unref();
    }
    this.events.emit('change');
  }

  /** Setting the clock back must not make an old answer last. */
  private since(event: { time: number }): number {
    const seenAt = this.firstSeen.get(event) ?? elapsedMs();
    this.firstSeen.set(event, seenAt);
    return Math.max(Math.abs(this.services.now() - event.time), elapsedMs() - seenAt);
  }
}

const ENTRY = 'identity:session';

/** It holds no claims. Whoever can write to the keychain could make them say anything. */
const storedSchema = z.object({
  version: z.literal(1),
  issuer: z.string(),
  clientId: z.string(),
  /** Only ever a reason to refuse: a refresh must not turn one person into another. */
  subject: z.string(),
  refresh: z.string(),
});

type StoredSession = z.infer<typeof storedSchema>;

/** The person's refresh token in the keychain. It outlives any one version of the settings. */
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
