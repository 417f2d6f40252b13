import { useState } from 'react';
import { useApiMutation } from '../daemon/queries.js';
import { CopyableLine } from '../parts/copy.js';
import { Dialog } from '../parts/dialog.js';
import { SegmentedControl, TextField } from '../parts/fields.js';
import { TitledSection } from '../parts/layout.js';
import { NoticeBox } from '../parts/notice.js';
import { revealInvisibleCharacters } from '../text/invisible.js';
import { AllowedServersField } from './allowed-servers-field.js';

const LIFETIMES = [
  ['7', '7 days'],
  ['30', '30 days'],
  ['90', '90 days'],
  ['never', 'Never'],
] as const;

export function CreateAgentDialog({ onClose }: { onClose: () => void }) {
  const [name, setName] = useState('');
  const [servers, setServers] = useState<string[]>();
  const [days, setDays] = useState<(typeof LIFETIMES)[number][0]>('90');
  const create = useApiMutation((daemon) => {
    if (servers?.length === 0) {
      throw new Error('Choose at least one server.');
    }
    const agent = { name, servers, expiresInDays: Number(days) || undefined };
    return daemon.request('POST /agents', { body: agent });
  }, 'agents');

  if (create.data) {
    return (
      <Dialog key="created" title={`Connect ${revealInvisibleCharacters(name)}`} onClose={onClose}>
        <NoticeBox tone="ask">The token is shown only once. Copy it now.</NoticeBox>
        <TitledSection title="For Claude Code">
          <CopyableLine text={create.data.setupLine} />
        </TitledSection>
        <TitledSection title="The token alone">
          <CopyableLine text={create.data.token} />
          <small>Other agents send it as a Bearer token to {location.origin}/mcp.</small>
        </TitledSection>
      </Dialog>
    );
  }
  return (
    <Dialog
      title="New agent"
      onClose={onClose}
      submit={{ label: 'Create', run: create.mutate }}
      state={create}
    >
      <TextField
        label="Name"
        hint="The name of the agent in the rules and the log."
        placeholder="claude-code"
        required
        value={name}
        onChange={(typed) => setName(typed.trim())}
      />
      <AllowedServersField servers={servers} onChange={setServers} />
      <fieldset className="field">
        <legend>Expires</legend>
        <SegmentedControl label="Lifetime" options={LIFETIMES} value={days} onChange={setDays} />
      </fieldset>
    </Dialog>
  );
}
