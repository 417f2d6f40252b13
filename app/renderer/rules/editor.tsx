import { setDiagnostics, type Diagnostic } from '@codemirror/lint';
import { Transaction, type Text } from '@codemirror/state';
import { EditorView } from '@codemirror/view';
import { useEffect, useEffectEvent, useImperativeHandle, useRef, type Ref } from 'react';
import type { ConfigProblem } from '../daemon/types.js';
import { visible } from '../text/unseen.js';
import { EDITOR_SETUP } from './editor-setup.js';

export interface EditorHandle {
  goToLine(line: number): void;
}

interface Props {
  ref: Ref<EditorHandle>;
  text: string;
  /** The saved text. The editor opens where `text` differs from it. */
  saved: string;
  /** Undefined while they are not known for this text. */
  problems: ConfigProblem[] | undefined;
  onChange: (text: string) => void;
}

export function Editor({ ref, text, saved, problems, onChange }: Props) {
  const host = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView>(null);
  const report = useEffectEvent(onChange);
  const first = useRef({ text, saved });

  useEffect(() => {
    // The CSP forbids style elements. In a shadow root, CodeMirror needs none.
    const root = host.current?.shadowRoot ?? host.current?.attachShadow({ mode: 'open' });
    const listener = EditorView.updateListener.of(({ transactions, state }) => {
      if (transactions.some((each) => each.docChanged && !each.annotation(Transaction.remote))) {
        report(state.doc.toString());
      }
    });
    const { text: doc, saved: before } = first.current;
    const editor = new EditorView({
      root,
      parent: root,
      doc,
      extensions: [EDITOR_SETUP, listener],
    });
    if (doc !== before) {
      const { from, insert } = difference(before, doc);
      select(editor, from, from + insert.length);
    }
    view.current = editor;
    return () => editor.destroy();
  }, []);

  useEffect(() => {
    const shown = view.current?.state.doc.toString() ?? text;
    if (shown !== text) {
      const annotations = Transaction.remote.of(true);
      view.current?.dispatch({ changes: difference(shown, text), annotations });
    }
  }, [text]);

  useEffect(() => {
    if (view.current && problems) {
      const { state } = view.current;
      const diagnostics = problems.map((problem) => toDiagnostic(problem, state.doc));
      view.current.dispatch(setDiagnostics(state, diagnostics));
    }
  }, [problems]);

  useImperativeHandle(ref, () => ({
    goToLine(line) {
      if (view.current) {
        const { from, to } = lineOf(view.current.state.doc, line);
        select(view.current, from, to);
        view.current.focus();
      }
    },
  }));
  return <div ref={host} className="editor" />;
}

function select(view: EditorView, anchor: number, head: number): void {
  const effects = EditorView.scrollIntoView(anchor, { y: 'center' });
  view.dispatch({ selection: { anchor, head }, effects });
}

function lineOf(doc: Text, line: number): { from: number; to: number } {
  return doc.line(Math.max(1, Math.min(line, doc.lines)));
}

function toDiagnostic({ severity, line, column, message }: ConfigProblem, doc: Text): Diagnostic {
  const { from, to } = lineOf(doc, line);
  return { severity, from: Math.min(from + column - 1, to), to, message: visible(message) };
}

/** The one change that makes `after` of `before`, and leaves their common ends alone. */
function difference(before: string, after: string): { from: number; to: number; insert: string } {
  const most = Math.min(before.length, after.length);
  let from = 0;
  let tail = 0;
  while (from < most && before[from] === after[from]) {
    from += 1;
  }
  while (from + tail < most && before.at(-1 - tail) === after.at(-1 - tail)) {
    tail += 1;
  }
  return { from, to: before.length - tail, insert: after.slice(from, after.length - tail) };
}
