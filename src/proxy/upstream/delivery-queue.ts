import { LARGE_MESSAGE_LENGTH, yieldToOtherCalls } from '../../platform/yield.js';

/** A server that has not been accepted yet gets no more memory than this. */
const MAX_HELD = 100;
const MAX_HELD_CHARACTERS = 8 * 1024 * 1024;

/**
 * Hands a server's messages on in the order it sent them. An answer travels up a chain of
 * promises and anything else by a plain call, so what follows an answer waits a turn of the event
 * loop, or it would reach the agent first. A large message, whose parsing has just held up other
 * agents, waits for a moment with all that follows it.
 */
export class OrderedDeliveryQueue {
  private held: (() => void)[] | undefined;
  private heldCharacters = 0;
  private waiting: [isAnswer: boolean, deliver: () => void][] = [];
  private isAfterAnswer = false;
  private isPaused = false;
  private isClosed = false;

  /** While `isHeld`, only answers are handed on. */
  constructor(isHeld: boolean) {
    this.held = isHeld ? [] : undefined;
  }

  add(isAnswer: boolean, deliver: () => void, size = 0): void {
    if (this.isClosed) {
      return;
    }
    if (this.held && !isAnswer) {
      if (this.held.length < MAX_HELD && this.heldCharacters + size <= MAX_HELD_CHARACTERS) {
        this.held.push(deliver);
        this.heldCharacters += size;
      }
    } else if (this.isPaused || size > LARGE_MESSAGE_LENGTH) {
      this.waiting.push([isAnswer, deliver]);
      this.pause();
    } else if (this.isAfterAnswer && (!isAnswer || this.waiting.length > 0)) {
      this.waiting.push([isAnswer, deliver]);
    } else {
      if (isAnswer) {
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

  /** A server's last words still count; what was held never does. */
  close(): void {
    this.isClosed = true;
    this.waiting.splice(0).forEach(([, deliver]) => deliver());
  }

  private waitOneTurn(): void {
    if (!this.isAfterAnswer) {
      this.isAfterAnswer = true;
      setImmediate(() => {
        this.isAfterAnswer = false;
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
    this.waiting.splice(0).forEach(([isAnswer, deliver]) => this.add(isAnswer, deliver));
  }
}
