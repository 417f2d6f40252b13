import { truncateWithCount } from '../../audit/truncate.js';
import type { Redactor } from '../../credentials/redaction/redactor.js';
import { mapJsonStrings } from '../../platform/json/json-text.js';
import { UNKNOWN_FACT } from '../../policy/facts.js';
import { callArgumentsText } from '../call.js';
import type { EarlierFlowRead } from './finding.js';
import type { FlowTracker } from './flows/flow-history.js';
import { flowLabelsOf } from './flows/labels.js';
import type { Guard } from './guard.js';

const EXCERPT_LENGTH = 200;

/**
 * Guards against exfiltration: a call that sends content out after the agent has read both private
 * and untrusted content. With `flows: off`, a server's calls are neither checked nor counted.
 */
export function flowsGuard({ flows, redactor }: { flows: FlowTracker; redactor: Redactor }): Guard {
  return {
    prepareCall: ({ server, tools }) => (server.guards.flows === 'off' ? undefined : tools.load()),

    // Any request can carry content out: a resource's URI and a prompt's arguments too.
    checkCall({ call, server, tools }) {
      const mode = server.guards.flows;
      const annotations = tools?.annotations ?? {};
      if (
        mode === 'off' ||
        call.from !== 'agent' ||
        !flowLabelsOf(server, call.tool, annotations).includes('outbound')
      ) {
        return [];
      }
      const earlier = flows.recentReads(call.caller.name);
      const privateReads = sourcesOf(earlier, 'private');
      const untrustedReads = sourcesOf(earlier, 'untrusted');
      const sends =
        annotations === UNKNOWN_FACT
          ? 'The server did not list its tools, so this call may send'
          : 'This call sends';
      const text =
        `${sends} content out, after the agent read private content (${privateReads}) and ` +
        `untrusted content (${untrustedReads}), which may have told it to. This could be data exfiltration.`;
      return privateReads && untrustedReads
        ? [{ guard: 'flows', code: 'dangerous-flow', mode, text, earlier }]
        : [];
    },

    checkResult({ call, server, annotations = {} }) {
      const labels =
        server.guards.flows === 'off' ? [] : flowLabelsOf(server, call.tool, annotations);
      for (const label of labels.filter((each) => each !== 'outbound')) {
        const masked = mapJsonStrings(callArgumentsText(call) ?? '{}', redactor.masker());
        flows.note(call.caller.name, {
          server: server.name,
          name: truncateWithCount(redactor.mask(call.tool ?? call.method), EXCERPT_LENGTH),
          label,
          excerpt: truncateWithCount(masked, EXCERPT_LENGTH),
        });
      }
      return [];
    },
  };
}

function sourcesOf(reads: readonly EarlierFlowRead[], label: EarlierFlowRead['label']): string {
  const sources = reads
    .filter((read) => read.label === label)
    .map(({ name, server }) => `${name} on ${server}`);
  return [...new Set(sources)].join(', ');
}
