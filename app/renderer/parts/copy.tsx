import { Check, Copy } from 'lucide-react';
import { useEffect, useState } from 'react';
import { UntrustedText } from '../text/untrusted.js';
import { Button } from './button.js';

const FEEDBACK_MS = 2000;

export function CopyButton({ text, label = 'Copy' }: { text: string; label?: string }) {
  const [feedback, setFeedback] = useState<'Copied' | 'Not copied'>();
  useEffect(() => {
    const timer = setTimeout(() => setFeedback(undefined), FEEDBACK_MS);
    return () => clearTimeout(timer);
  }, [feedback]);
  const copy = (): void => {
    navigator.clipboard.writeText(text).then(
      () => setFeedback('Copied'),
      () => setFeedback('Not copied'),
    );
  };
  return (
    <Button onClick={copy} aria-live="polite">
      {feedback === 'Copied' ? <Check /> : <Copy />} {feedback ?? label}
    </Button>
  );
}

/** A line to paste elsewhere. */
export function CopyableLine({ text }: { text: string }) {
  return (
    <div className="copy-line">
      <code>
        <UntrustedText text={text} />
      </code>
      <CopyButton text={text} />
    </div>
  );
}
