import type { AuthorizationCodeFlow } from './authorization-code-flow.js';

/** The sign-in that is under way, if one is: however many ask, there is one URL and one tab. */
export class SharedSignIn {
  private flow: Promise<AuthorizationCodeFlow> | undefined;

  joinOrStart(start: () => Promise<AuthorizationCodeFlow>): Promise<AuthorizationCodeFlow> {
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
