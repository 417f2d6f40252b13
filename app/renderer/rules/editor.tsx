import { setDiagnostics, type Diagnostic } from '@codemirror/lint';
import { EditorState, Transaction, type Extension, type Text } from '@codemirror/state';
import { EditorView } from '@codemirror/view';
import {
  useEffect,
  useEffectEvent,
  useImperativeHandle,
  useLayoutEffect,
  useRef,
  type Ref,
} from 'react';
import type { ConfigDiagnostic } from '../daemon/types.js';
import { revealInvisibleCharacters } from '../text/invisible.js';
import { EDITOR_EXTENSIONS } from './editor-extensions.js';

export interface ConfigEditorHandle {
  goToLine(line: number): void;
  /** Says that the next `base` is the editor's own text, saved, so that the undo history stays. */
  expectSaved(digest: string): void;
}

interface Props {
  ref: Ref<ConfigEditorHandle>;
  text: string;
  /** The saved text. The editor opens where `text` differs from it. */
  saved: string;
  /** The digest of the file that a save of `text` would replace. */
  base: string;
  /** Undefined while they are not known for this text. */
  problems: ConfigDiagnostic[] | undefined;
  onChange: (text: string) => void;
}

export function ConfigEditor({ ref, text, saved, base, problems, onChange }: Props) {
  const host = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView>(null);
  const report = useEffectEvent(onChange);
  const first = useRef({ text, saved });
  const extensions = useRef<Extension>([]);
  const versions = useRef<{ base: string; ownSave?: string }>({ base });

  useLayoutEffect(() => {
    // The CSP forbids style elements. In a shadow root, CodeMirror needs none.
    const root = host.current?.shadowRoot ?? host.current?.attachShadow({ mode: 'open' });
    const listener = EditorView.updateListener.of(({ transactions, state }) => {
      if (transactions.some((each) => each.docChanged && !each.annotation(Transaction.remote))) {
        report(state.doc.toString());
      }
    });
    const { text: doc, saved: before } = first.current;
    extensions.current = [EDITOR_EXTENSIONS, listener];
    const editor = new EditorView({ root, parent: root, doc, extensions: extensions.current });
    if (doc !== before) {
      const { from, insert } = difference(before, doc);
      select(editor, from, from + insert.length);
    }
    view.current = editor;
    return () => editor.destroy();
  }, []);

  // A layout effect, so that no key can be pressed while the old text stands for the new file.
  useLayoutEffect(() => {
    const editor = view.current;
    if (!editor) {
      return;
    }
    const shown = editor.state.doc.toString();
    if (shown !== text) {
      const annotations = Transaction.remote.of(true);
      editor.dispatch({ changes: difference(shown, text), annotations });
    }
    if (base !== versions.current.base) {
      // Every text in the history lacks the outside change, and a save would overwrite the file with it.
      if (base !== versions.current.ownSave) {
        clearHistory(editor, extensions.current);
      }
      versions.current = { base };
    }
  }, [text, base]);

  useEffect(() => {
    if (view.current && problems) {
      const { state } = view.current;
      const diagnostics = problems
        .filter(({ severity }) => severity !== 'info')
        .map((problem) => toDiagnostic(problem, state.doc));
      view.current.dispatch(setDiagnostics(state, diagnostics));
    }
  }, [problems, base]);

  useImperativeHandle(ref, () => ({
    expectSaved(digest) {
      versions.current.ownSave = digest;
    },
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

function clearHistory(view: EditorView, extensions: Extension): void {
  const { doc, selection } = view.state;
  const effects = view.scrollSnapshot();
  view.setState(EditorState.create({ doc, selection, extensions }));
  view.dispatch({ effects });
}

function select(view: EditorView, anchor: number, head: number): void {
  const effects = EditorView.scrollIntoView(anchor, { y: 'center' });
  view.dispatch({ selection: { anchor, head }, effects });
}

function lineOf(doc: Text, line: number): { from: number; to: number } {
  return doc.line(Math.max(1, Math.min(line, doc.lines)));
}

function toDiagnostic(
  { severity, line, column, message }: ConfigDiagnostic,
  doc: Text,
): Diagnostic {
  const { from, to } = lineOf(doc, line);
  return {
    severity,
    from: Math.min(from + column - 1, to),
    to,
    message: revealInvisibleCharacters(message),
  };
}

/** The single edit that turns `before` into `after`, without their common prefix and suffix. */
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
