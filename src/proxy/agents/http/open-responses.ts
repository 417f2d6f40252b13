import type { LimitsConfig } from '../../../config/schema.js';
import { elapsedMs } from '../../../platform/clock.js';
import type { Backpressure } from '../../backpressure/backpressure.js';
import { TransientSet } from '../../backpressure/transient-map.js';
import type { HttpResponder } from './responder.js';

export interface OpenResponsesOptions {
  readonly limits: () => LimitsConfig;
  /** Pauses the servers whose messages go into these responses. */
  readonly backpressure: Backpressure;
  readonly onCutOff: () => void;
}

/**
 * An agent connection's open responses. Its servers are paused while too much is unread. The
 * responses share those servers, so one that keeps another waiting is eventually cut off.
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
    responder.onLag = this.checkLag;
    responder.onClose(() => {
      remove();
      this.lastClosedAt = elapsedMs();
      if (this.stall) {
        this.checkLag();
      }
    });
  }

  cutOffLagging(): void {
    [...this.open.values()].forEach((responder) => responder.lag > 0 && responder.cutOff());
  }

  private readonly checkLag = (): void => {
    const { limits, backpressure } = this.options;
    const unread = [...this.open.values()].reduce((sum, { lag }) => sum + lag, 0);
    if (unread > limits().max_unread_bytes) {
      backpressure.pause(this);
      this.stall ??= setInterval(
        () => this.cutOffIfBlocking(),
        limits().stall_seconds * 1000,
      ).unref();
    } else {
      clearInterval(this.stall);
      this.stall = undefined;
      backpressure.resume(this);
    }
  };

  private cutOffIfBlocking(): void {
    if ([...this.open.values()].some(({ isAwaited, lag }) => isAwaited && lag === 0)) {
      this.options.onCutOff();
      this.cutOffLagging();
    }
  }
}
