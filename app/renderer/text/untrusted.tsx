import { useState } from 'react';
import { formatCount } from './format.js';
import './text.css';
import { splitAtInvisibleCharacters } from './invisible.js';

const FIRST_LINES = 12;
const MORE_CHARACTERS = 50_000;

interface Props {
  text: string;
  isMultiline?: boolean;
}

/** Shows text that an agent or a server chose, and marks each invisible character in it. */
export function UntrustedText({ text, isMultiline = false }: Props) {
  return (
    <span className="untrusted">
      {splitAtInvisibleCharacters(text, isMultiline).map((piece, index) =>
        piece.isInvisible ? (
          <mark key={index} className="unseen" title="An invisible or direction-changing character">
            {piece.text}
          </mark>
        ) : (
          piece.text
        ),
      )}
    </span>
  );
}

/** Like `UntrustedText`, but collapses a long text, so that what follows stays in sight. */
export function ExpandableText({ text, isMultiline, limit = 200 }: Props & { limit?: number }) {
  const [opened, setOpened] = useState(0);
  const firstLines = text.slice(0, limit).split('\n', isMultiline ? FIRST_LINES : undefined);
  const end = firstLines.join('\n').length + opened;
  const splitsPair = (text.codePointAt(end - 1) ?? 0) > 0xffff;
  const shown = text.slice(0, splitsPair ? end + 1 : end);
  const left = text.length - shown.length;
  return (
    <>
      <UntrustedText text={shown} isMultiline={isMultiline} />
      {left > 0 && (
        <button type="button" className="more" onClick={() => setOpened(opened + MORE_CHARACTERS)}>
          {formatCount(left, 'more character')}
        </button>
      )}
    </>
  );
}
