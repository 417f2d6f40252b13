import { describe, expect, it } from 'vitest';
import { LightAbortController, onAbort, toAbortSignal, type AbortSignalLike } from './signal.js';

function native() {
  const controller = new AbortController();
  return { signal: controller.signal, abort: (reason?: unknown) => controller.abort(reason) };
}

function ours() {
  const signal = new LightAbortController();
  return { signal, abort: (reason?: unknown) => signal.abort(reason) };
}

describe.each([
  ["Node's signal", native],
  ['an Aborter', ours],
])('%s', (_, make: () => { signal: AbortSignalLike; abort: (reason?: unknown) => void }) => {
  it('calls its listeners once and in order, and keeps the first reason', () => {
    const { signal, abort } = make();
    const heard: unknown[] = [];
    onAbort(signal, () => heard.push(['first', signal.reason]));
    onAbort(signal, () => heard.push('gone'))();
    onAbort(signal, () => heard.push(['second', signal.aborted]));
    abort('one');
    abort('two');
    onAbort(signal, () => heard.push(['late', signal.reason]));
    expect(heard).toEqual([
      ['first', 'one'],
      ['second', true],
      ['late', 'one'],
    ]);
  });

  it('skips a listener that an earlier one has removed', () => {
    const { signal, abort } = make();
    const heard: string[] = [];
    onAbort(signal, () => stopSecond());
    const stopSecond = onAbort(signal, () => heard.push('second'));
    onAbort(signal, () => heard.push('third'));
    abort();
    expect(heard).toEqual(['third']);
  });

  it('throws an AbortError once it is aborted without a reason', () => {
    const { signal, abort } = make();
    signal.throwIfAborted();
    abort();
    expect(() => signal.throwIfAborted()).toThrow(expect.objectContaining({ name: 'AbortError' }));
  });

  it('passes its reason to one AbortSignal, made before the abort or after', () => {
    const [early, late] = [make(), make()];
    const before = toAbortSignal(early.signal);
    early.abort('why');
    late.abort('why');
    expect(toAbortSignal(early.signal)).toBe(before);
    expect([before.reason, toAbortSignal(late.signal).reason]).toEqual(['why', 'why']);
  });
});
