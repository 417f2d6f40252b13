import { LARGE_MESSAGE_LENGTH, yieldToOtherCalls } from '../../platform/yield.js';

/** Limits on the messages held for a server whose handshake is not accepted yet. */
const MAX_HELD = 100;
const MAX_HELD_CHARACTERS = 8 * 1024 * 1024;

/**
 * Delivers a server's messages in the order they were sent. A response travels through promises and
 * other messages by direct calls, so a message that follows a response waits one turn of the event
 * loop. Otherwise it would reach the agent first.
 */
export class OrderedDeliveryQueue {
  private held: (() => void)[] | undefined;
  private heldCharacters = 0;
  private waiting: [isResponse: boolean, deliver: () => void][] = [];
  private isAfterResponse = false;
  private isPaused = false;
  private isClosed = false;

  /** With `isHeld`, only responses are delivered until `release` is called. */
  constructor(isHeld: boolean) {
    this.held = isHeld ? [] : undefined;
  }

  add(isResponse: boolean, deliver: () => void, size = 0): void {
    if (this.isClosed) {
      return;
    }
    if (this.held && !isResponse) {
      if (this.held.length < MAX_HELD && this.heldCharacters + size <= MAX_HELD_CHARACTERS) {
        this.held.push(deliver);
        this.heldCharacters += size;
      }
    } else if (this.isPaused || size > LARGE_MESSAGE_LENGTH) {
      this.waiting.push([isResponse, deliver]);
      this.pause();
    } else if (this.isAfterResponse && (!isResponse || this.waiting.length > 0)) {
      this.waiting.push([isResponse, deliver]);
    } else {
      if (isResponse) {
        this.waitOneTurn();
      }
      deliver();
    }
  }

  release(): void {
    const held = this.held ?? [];
    this.held = undefined;
    this.waitOneTurn();
    held.forEach((deliver) => this.add(false, deliver));
  }

  /** Delivers the messages that are waiting their turn, and discards those that are held. */
  close(): void {
    this.isClosed = true;
    this.waiting.splice(0).forEach(([, deliver]) => deliver());
  }

  private waitOneTurn(): void {
    if (!this.isAfterResponse) {
      this.isAfterResponse = true;
      setImmediate(() => {
        this.isAfterResponse = false;
        this.addWaiting();
      });
    }
  }

  private pause(): void {
    if (!this.isPaused) {
      this.isPaused = true;
      void yieldToOtherCalls().then(() => {
        this.isPaused = false;
        this.addWaiting();
      });
    }
  }

  private addWaiting(): void {
    this.waiting.splice(0).forEach(([isResponse, deliver]) => this.add(isResponse, deliver));
  }
}
