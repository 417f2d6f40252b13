import { yaml } from '@codemirror/lang-yaml';
import { HighlightStyle, syntaxHighlighting } from '@codemirror/language';
import { lintGutter } from '@codemirror/lint';
import { EditorView, highlightSpecialChars, lineNumbers } from '@codemirror/view';
import { tags } from '@lezer/highlight';
import { minimalSetup } from 'codemirror';
import { invisibleCharacterName, INVISIBLE_CHARACTER_PATTERN } from '../text/invisible.js';

const colours = HighlightStyle.define([
  { tag: tags.comment, color: 'var(--muted)' },
  { tag: tags.propertyName, color: 'var(--accent-text)' },
  { tag: tags.string, color: 'var(--allow)' },
  { tag: [tags.punctuation, tags.meta], color: 'var(--muted)' },
]);

const SELECTION = '.cm-selectionBackground';
const theme = EditorView.theme({
  '&': { height: '100%', fontSize: '12.5px' },
  '&.cm-focused': { outline: 'none' },
  '.cm-scroller': { fontFamily: 'var(--mono)', lineHeight: '1.65' },
  '.cm-content': { padding: '12px 0' },
  '.cm-cursor': { borderColor: 'var(--text)' },
  [`${SELECTION}, &.cm-focused > .cm-scroller > .cm-selectionLayer ${SELECTION}`]: {
    background: 'color-mix(in srgb, var(--accent) 22%, transparent)',
  },
  '.cm-gutters': { border: 'none', background: 'var(--surface)', color: 'var(--muted)' },
  '.cm-lineNumbers .cm-gutterElement': { minWidth: '44px' },
  '.cm-tooltip': { border: '1px solid var(--line-strong)', background: 'var(--raised)' },
  '.cm-specialChar': { background: 'var(--ask-soft)', color: 'var(--ask)' },
});

function renderInvisible(code: number): HTMLElement {
  const textContent = invisibleCharacterName(String.fromCodePoint(code));
  return Object.assign(document.createElement('span'), {
    className: 'cm-specialChar',
    textContent,
  });
}

export const EDITOR_EXTENSIONS = [
  highlightSpecialChars({ specialChars: INVISIBLE_CHARACTER_PATTERN, render: renderInvisible }),
  minimalSetup,
  lineNumbers(),
  lintGutter(),
  yaml(),
  syntaxHighlighting(colours),
  theme,
  EditorView.lineWrapping,
  EditorView.contentAttributes.of({ 'aria-label': 'Config file', tabindex: '0' }),
];
