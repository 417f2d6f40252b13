import { BadgeCheck } from 'lucide-react';
import { Badge } from '../parts/badge.js';
import { ExpandableText } from './untrusted.js';

/** An agent's name, with a badge that says whether a token proved it. */
export function AgentName({ name, isVerified }: { name: string; isVerified: boolean | null }) {
  return (
    <>
      <ExpandableText text={name} limit={80} />{' '}
      {isVerified === true && (
        <Badge tone="allow" title="A token proved this name.">
          <BadgeCheck /> verified
        </Badge>
      )}
      {isVerified === false && (
        <Badge title="The agent gave this name itself. Any program that you run could give the same name.">
          claimed
        </Badge>
      )}
    </>
  );
}
