import { PageLayout } from '../parts/layout.js';
import { DirectorySection } from './directory-section.js';
import { IdentitySection } from './identity-section.js';
import { ManagedConfigSections } from './managed.js';
import { DecisionServicesSection } from './decision-services.js';
import { LogShippingSection } from './log-shipping.js';

/** What a company has set up. Each section is left out while there is nothing to show. */
export function CompanyPage() {
  return (
    <PageLayout title="Company">
      <div className="scroll padded stack">
        <h2 className="for-readers">What your company has set up</h2>
        <ManagedConfigSections />
        <IdentitySection />
        <DecisionServicesSection />
        <LogShippingSection />
        <DirectorySection />
      </div>
    </PageLayout>
  );
}
