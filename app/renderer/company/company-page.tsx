import { Page } from '../parts/layout.js';
import { IdentitySection } from './identity.js';

/** What a company has set up. Each section is left out while there is nothing to show. */
export function CompanyPage() {
  return (
    <Page title="Company">
      <div className="scroll padded stack">
        <p className="muted">A company can set rules and connect its own services here.</p>
        <IdentitySection />
      </div>
    </Page>
  );
}
