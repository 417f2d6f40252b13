import { elapsed } from '../../../clock.js';
import type { Limits } from '../../../config/schema.js';
import type { Brake } from '../../flow/brake.js';
import { TransientSet } from '../../flow/transient-map.js';
import type { Responder } from './responder.js';

export interface OpenResponsesOptions {
  readonly limits: () => Limits;
  /** On the servers whose messages go into these responses. */
  readonly brake: Brake;
  readonly onCutOff: () => void;
}

/**
 * The responses that one agent connection has open. Its servers are paused while too much in them
 * is unread. They share those servers, so one that keeps another waiting is cut off in the end.
 */
export class OpenResponses {
  private readonly open = new TransientSet<Responder>();
  private lastClosedAt = elapsed();
  private stall: NodeJS.Timeout | undefined;

  constructor(private readonly options: OpenResponsesOptions) {}

  get idleSince(): number | undefined {
    return this.open.size > 0 ? undefined : this.lastClosedAt;
  }

  add(responder: Responder): void {
    const remove = this.open.add(responder);
    responder.onLag = this.review;
    responder.onClose(() => {
      remove();
      this.lastClosedAt = elapsed();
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
      brake.hold(this);
      this.stall ??= setInterval(() => this.relieve(), limits().stall_seconds * 1000).unref();
    } else {
      clearInterval(this.stall);
      this.stall = undefined;
      brake.release(this);
    }
  };

  private relieve(): void {
    if ([...this.open.values()].some(({ isAwaited, lag }) => isAwaited && lag === 0)) {
      this.options.onCutOff();
      this.cutOffLagging();
    }
  }
}
