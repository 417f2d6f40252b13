import { useEffect, useEffectEvent } from 'react';

const IS_MAC = navigator.userAgent.includes('Mac');

/** The modifier of shortcuts, as it is written on a key and for `aria-keyshortcuts`. */
export const SHORTCUT_MODIFIER = IS_MAC
  ? { sign: '⌘', name: 'Meta' }
  : { sign: 'Ctrl', name: 'Control' };

export function hasShortcutModifier(event: KeyboardEvent): boolean {
  return (IS_MAC ? event.metaKey : event.ctrlKey) && !event.altKey && !event.shiftKey;
}

export function isTypingInField({ target }: KeyboardEvent): boolean {
  const fields = 'input:not([type=radio], [type=checkbox]), textarea, select';
  return target instanceof Element && target.matches(fields);
}

/** Listens for keys on the whole page, except while a dialog is open. */
export function useKeyDown(onKey: (event: KeyboardEvent) => void): void {
  const handle = useEffectEvent(onKey);
  useEffect(() => {
    const listener = (event: KeyboardEvent): void => {
      if (!event.isComposing && !document.querySelector('dialog[open]')) {
        handle(event);
      }
    };
    addEventListener('keydown', listener);
    return () => removeEventListener('keydown', listener);
  }, []);
}

/** Gives 1, -1 or 0. Arrow keys count only if the list, or nothing, has the focus. */
export function listStepForKey(event: KeyboardEvent, list: Element | null): number {
  if (isTypingInField(event) || event.ctrlKey || event.metaKey || event.altKey) {
    return 0;
  }
  const hasArrows = document.activeElement === document.body || list?.matches(':focus-within');
  const steps: Record<string, number> = { j: 1, k: -1, ...(hasArrows && ARROWS) };
  return steps[event.key] ?? 0;
}

const ARROWS = { ArrowDown: 1, ArrowUp: -1 };
