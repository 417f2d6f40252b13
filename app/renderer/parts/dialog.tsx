import { useId, useLayoutEffect, useRef, type ReactNode } from 'react';
import { Button } from './button.js';
import { ErrorNotice } from './notice.js';

interface Props {
  title: string;
  onClose: () => void;
  /** Without one, the dialog has only a Done button. */
  submit?: { label: string; isDangerous?: boolean; run: () => void };
  state?: { isPending: boolean; error: Error | null };
  children: ReactNode;
}

/** A modal form, open for as long as it is rendered. */
export function Dialog({ title, onClose, submit, state, children }: Props) {
  const ref = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useLayoutEffect(() => {
    const dialog = ref.current;
    dialog?.showModal();
    // Closing it, unlike removing it, gives the focus back.
    return () => dialog?.close();
  }, []);

  return (
    <dialog ref={ref} className="dialog" aria-labelledby={titleId} onCancel={onClose}>
      <form
        className="stack"
        onSubmit={(event) => {
          event.preventDefault();
          submit?.run();
        }}
      >
        <h2 id={titleId}>{title}</h2>
        {children}
        <ErrorNotice error={state?.error ?? null} />
        <div className="row end">
          <Button onClick={onClose}>{submit ? 'Cancel' : 'Done'}</Button>
          {submit && (
            <Button
              type="submit"
              look={submit.isDangerous ? 'danger' : 'primary'}
              disabled={state?.isPending}
            >
              {submit.label}
            </Button>
          )}
        </div>
      </form>
    </dialog>
  );
}
