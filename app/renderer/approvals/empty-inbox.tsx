import { ShieldCheck } from 'lucide-react';
import { EmptyState } from '../parts/states.js';

export function EmptyInbox() {
  return (
    <EmptyState icon={<ShieldCheck />} title="Nothing is waiting for you">
      <p>When a rule says to ask, the call is held here until you answer.</p>
    </EmptyState>
  );
}
