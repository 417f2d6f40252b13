import { useFlowHistories, usePinChanges } from '../daemon/queries.js';
import { PageLayout } from '../parts/layout.js';
import { QueryResult } from '../parts/states.js';
import { FlowHistoryTable } from './flow-histories.js';
import { PinChangesTable } from './pin-changes.js';

export function GuardsPage() {
  return (
    <PageLayout title="Guards">
      <div className="scroll padded stack">
        <section className="section">
          <h2>Changed tools</h2>
          <QueryResult query={usePinChanges()}>
            {(changes) => <PinChangesTable changes={changes} />}
          </QueryResult>
        </section>
        <section className="section">
          <h2>What agents have read</h2>
          <QueryResult query={useFlowHistories()}>
            {(histories) => <FlowHistoryTable histories={histories} />}
          </QueryResult>
        </section>
      </div>
    </PageLayout>
  );
}
