import { ShieldCheck } from 'lucide-react';
import { Empty } from '../parts/states.js';

export function AllClear() {
  return (
    <Empty icon={<ShieldCheck />} title="Nothing is waiting for you">
      <p>When a rule says to ask, the call is held here until you answer.</p>
    </Empty>
  );
}
