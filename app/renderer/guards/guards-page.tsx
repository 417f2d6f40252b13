import { useFlows, usePins } from '../daemon/queries.js';
import { Page } from '../parts/layout.js';
import { Loaded } from '../parts/states.js';
import { Histories } from './histories.js';
import { PinChanges } from './pin-changes.js';

export function GuardsPage() {
  return (
    <Page title="Guards">
      <div className="scroll padded stack">
        <section className="section">
          <h2>Changed tools</h2>
          <Loaded query={usePins()}>{(changes) => <PinChanges changes={changes} />}</Loaded>
        </section>
        <section className="section">
          <h2>What agents have read</h2>
          <Loaded query={useFlows()}>{(histories) => <Histories histories={histories} />}</Loaded>
        </section>
      </div>
    </Page>
  );
}
