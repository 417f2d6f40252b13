import { diffLines, type Change } from 'diff';
import { UntrustedText } from '../text/untrusted.js';
import './guards.css';

/** With more edits, both versions are shown whole, so that no server can freeze the page. */
const MAX_EDITS = 2000;

type Part = Pick<Change, 'value' | 'added' | 'removed'>;

/** Every line of both versions. Nothing is collapsed, because the user accepts all of it. */
export function LineDiff({ before, after }: { before: string; after: string }) {
  const parts: Part[] = diffLines(before && `${before}\n`, `${after}\n`, {
    maxEditLength: MAX_EDITS,
  }) ?? [
    { value: before, added: false, removed: true },
    { value: after, added: true, removed: false },
  ];
  return (
    <div className="json diff" tabIndex={0}>
      {parts.map(({ value, added, removed }, index) => {
        const Tag = (added && 'ins') || (removed && 'del') || 'span';
        return (
          <Tag key={index}>
            <UntrustedText text={value.replace(/\n$/, '')} isMultiline />
          </Tag>
        );
      })}
    </div>
  );
}
