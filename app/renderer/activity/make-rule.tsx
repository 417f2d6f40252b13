import { ScrollText } from 'lucide-react';
import { useState } from 'react';
import { useApiMutation } from '../daemon/queries.js';
import type { AuditRecord, RuleDecision } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { Checkbox, DECISION_OPTIONS, SegmentedControl } from '../parts/fields.js';
import { NoticeBox } from '../parts/notice.js';
import { setConfigDraft, useConfigDraft } from '../rules/draft.js';
import { goToPage } from '../shell/route.js';
import { AgentName } from '../text/agent-name.js';
import { RuleNames } from '../text/rule-names.js';
import { ExpandableText } from '../text/untrusted.js';

const STRENGTH = { allow: 0, ask: 1, deny: 2 };

interface Props {
  record: AuditRecord & { server: string; method: string };
}

/** Adds a rule for calls like this one to the editor's text, and saves nothing. */
export function MakeRuleButton({ record }: Props) {
  const { server, method, tool, agent, rules } = record;
  const draft = useConfigDraft();
  const [isOpen, setOpen] = useState(false);
  const [decision, setDecision] = useState<RuleDecision>(
    record.decision === 'allow' ? 'deny' : 'allow',
  );
  const [isForAgent, setForAgent] = useState(false);
  const isOutranked =
    rules.length > 0 && STRENGTH[record.grounds?.verdict ?? 'allow'] > STRENGTH[decision];

  const add = useApiMutation(async (daemon) => {
    const { text, digest } = draft ?? (await daemon.request('GET /config'));
    const rule = {
      text,
      decision,
      server,
      method,
      tool: tool ?? undefined,
      agent: isForAgent && agent !== null ? agent : undefined,
    };
    const drafted = await daemon.request('POST /config/rule', { body: rule });
    setConfigDraft({ text: drafted.text, digest });
    goToPage('rules');
  });

  return (
    <>
      <Button onClick={() => setOpen(true)}>
        <ScrollText /> Make a rule from this
      </Button>
      {isOpen && (
        <Dialog
          title="Make a rule"
          onClose={() => setOpen(false)}
          submit={{ label: 'Open in the editor', run: add.mutate }}
          state={add}
        >
          <p>
            For every call of{' '}
            <code>
              <ExpandableText text={tool ?? method} />
            </code>{' '}
            on <ExpandableText text={server} />. Nothing changes until you save it.
          </p>
          <SegmentedControl
            label="Decision"
            options={DECISION_OPTIONS}
            value={decision}
            onChange={setDecision}
          />
          {agent !== null && (
            <Checkbox isChecked={isForAgent} onChange={setForAgent}>
              Only for <AgentName name={agent} isVerified={record.agentVerified} />
            </Checkbox>
          )}
          {isOutranked && (
            <NoticeBox tone="ask">
              Deny beats ask, and ask beats allow, so you must also change{' '}
              <RuleNames rules={rules} />.
            </NoticeBox>
          )}
        </Dialog>
      )}
    </>
  );
}
