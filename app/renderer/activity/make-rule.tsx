import { ScrollText } from 'lucide-react';
import { useState } from 'react';
import { useAction } from '../daemon/queries.js';
import type { AuditRecord, ConfigFile, Decision, RuleDraft } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { Check, DECISIONS, Segments } from '../parts/fields.js';
import { Notice } from '../parts/notice.js';
import { setDraft, useDraft } from '../rules/draft.js';
import { goTo } from '../shell/route.js';
import { AgentName } from '../text/agent-name.js';
import { RuleNames } from '../text/rule-names.js';
import { LongText } from '../text/untrusted.js';

const STRENGTH = { allow: 0, ask: 1, deny: 2 };

interface Props {
  record: AuditRecord & { server: string; method: string };
}

/** Adds a rule for calls like this one to the editor's text, and saves nothing. */
export function MakeRule({ record }: Props) {
  const { server, method, tool, agent, rules } = record;
  const draft = useDraft();
  const [isOpen, setOpen] = useState(false);
  const [decision, setDecision] = useState<Decision>(
    record.decision === 'allow' ? 'deny' : 'allow',
  );
  const [isForAgent, setForAgent] = useState(false);
  const isOutranked =
    rules.length > 0 && STRENGTH[record.grounds?.verdict ?? 'allow'] > STRENGTH[decision];

  const add = useAction(async (daemon) => {
    const { text, digest } = draft ?? (await daemon.get<ConfigFile>('/config'));
    const rule: RuleDraft = {
      text,
      decision,
      server,
      method,
      tool: tool ?? undefined,
      agent: isForAgent && agent !== null ? agent : undefined,
    };
    const drafted = await daemon.send<{ text: string }>('POST', '/config/rule', rule);
    setDraft({ text: drafted.text, digest });
    goTo('rules');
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
              <LongText text={tool ?? method} />
            </code>{' '}
            on <LongText text={server} />. Nothing changes until you save it.
          </p>
          <Segments label="Decision" options={DECISIONS} value={decision} onChange={setDecision} />
          {agent !== null && (
            <Check isChecked={isForAgent} onChange={setForAgent}>
              Only for <AgentName name={agent} isVerified={record.agentVerified} />
            </Check>
          )}
          {isOutranked && (
            <Notice tone="ask">
              Deny beats ask, and ask beats allow, so you must also change{' '}
              <RuleNames rules={rules} />.
            </Notice>
          )}
        </Dialog>
      )}
    </>
  );
}
