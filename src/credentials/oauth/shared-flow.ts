import type { SignInFlow } from './sign-in.js';

/** The sign-in that is under way, if one is: however many ask, there is one URL and one tab. */
export class SharedFlow {
  private flow: Promise<SignInFlow> | undefined;

  joinOrStart(start: () => Promise<SignInFlow>): Promise<SignInFlow> {
    if (!this.flow) {
      const flow = start();
      const forget = (): void => {
        this.flow = this.flow === flow ? undefined : this.flow;
      };
      flow.then(({ done }) => done).then(forget, forget);
      this.flow = flow;
    }
    return this.flow;
  }

  cancel(): void {
    this.flow?.then((flow) => flow.cancel()).catch(() => undefined);
    this.flow = undefined;
  }
}
