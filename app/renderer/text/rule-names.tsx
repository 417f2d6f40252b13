import { Fragment } from 'react';
import { UntrustedText } from './untrusted.js';

/** "the rule a", "the rules a, b", or "the default" for none. */
export function RuleNames({ rules }: { rules: readonly string[] }) {
  if (rules.length === 0) {
    return 'the default';
  }
  return (
    <>
      {rules.length === 1 ? 'the rule ' : 'the rules '}
      {rules.map((rule, index) => (
        <Fragment key={index}>
          {index > 0 && ', '}
          <code>
            <UntrustedText text={rule} />
          </code>
        </Fragment>
      ))}
    </>
  );
}
