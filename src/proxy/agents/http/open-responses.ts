import type { LimitsConfig } from '../../../config/schema.js';
import { elapsedMs } from '../../../platform/clock.js';
import type { Backpressure } from '../../backpressure/backpressure.js';
import { TransientSet } from '../../backpressure/transient-map.js';
import type { HttpResponder } from './responder.js';

export interface OpenResponsesOptions {
  readonly limits: () => LimitsConfig;
  /** On the servers whose messages go into these responses. */
  readonly brake: Backpressure;
  readonly onCutOff: () => void;
}

/**
 * The responses that one agent connection has open. Its servers are paused while too much in them
 * is unread. They share those servers, so one that keeps another waiting is cut off in the end.
 */
export class OpenHttpResponses {
  private readonly open = new TransientSet<HttpResponder>();
  private lastClosedAt = elapsedMs();
  private stall: NodeJS.Timeout | undefined;

  constructor(private readonly options: OpenResponsesOptions) {}

  get idleSince(): number | undefined {
    return this.open.size > 0 ? undefined : this.lastClosedAt;
  }

  add(responder: HttpResponder): void {
    const remove = this.open.add(responder);
    responder.onLag = this.review;
    responder.onClose(() => {
      remove();
      this.lastClosedAt = elapsedMs();
      if (this.stall) {
        this.review();
      }
    });
  }

  cutOffLagging(): void {
    [...this.open.values()].forEach((responder) => responder.lag > 0 && responder.cutOff());
  }

  private readonly review = (): void => {
    const { limits, brake } = this.options;
    const unread = [...this.open.values()].reduce((sum, { lag }) => sum + lag, 0);
    if (unread > limits().max_unread_bytes) {
      brake.pause(this);
      this.stall ??= setInterval(() => this.relieve(), limits().stall_seconds * 1000).unref();
    } else {
      clearInterval(this.stall);
      this.stall = undefined;
      brake.resume(this);
    }
  };

  private relieve(): void {
    if ([...this.open.values()].some(({ isAwaited, lag }) => isAwaited && lag === 0)) {
      this.options.onCutOff();
      this.cutOffLagging();
    }
  }
}
