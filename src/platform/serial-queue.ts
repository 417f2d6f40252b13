/** Runs asynchronous tasks one at a time, in order. A task that fails does not stop the next. */
export class SerialQueue {
  private last: Promise<unknown> = Promise.resolve();

  run<Result>(task: () => Promise<Result>): Promise<Result> {
    const result = this.last.then(task);
    // Neither outcome is kept, since a result may be large or secret.
    this.last = result.then(
      () => undefined,
      () => undefined,
    );
    return result;
  }

  /** Resolves when the tasks that are queued now have ended. Never rejects. */
  async drain(): Promise<void> {
    await this.last;
  }
}
