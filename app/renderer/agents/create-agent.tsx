import { useState } from 'react';
import { useAction } from '../daemon/queries.js';
import type { CreatedAgent, NewAgent } from '../daemon/types.js';
import { CopyLine } from '../parts/copy.js';
import { Dialog } from '../parts/dialog.js';
import { Segments, TextField } from '../parts/fields.js';
import { Section } from '../parts/layout.js';
import { Notice } from '../parts/notice.js';
import { visible } from '../text/unseen.js';
import { ServerChoice } from './server-choice.js';

const LIFETIMES = [
  ['7', '7 days'],
  ['30', '30 days'],
  ['90', '90 days'],
  ['never', 'Never'],
] as const;

export function CreateAgent({ onClose }: { onClose: () => void }) {
  const [name, setName] = useState('');
  const [servers, setServers] = useState<string[]>();
  const [days, setDays] = useState<(typeof LIFETIMES)[number][0]>('90');
  const create = useAction((daemon) => {
    if (servers?.length === 0) {
      throw new Error('Choose at least one server.');
    }
    const agent: NewAgent = { name, servers, expiresInDays: Number(days) || undefined };
    return daemon.send<CreatedAgent>('POST', '/agents', agent);
  }, 'agents');

  if (create.data) {
    return (
      <Dialog key="created" title={`Connect ${visible(name)}`} onClose={onClose}>
        <Notice tone="ask">The token is shown this once. Copy it now.</Notice>
        <Section title="For Claude Code">
          <CopyLine text={create.data.setupLine} />
        </Section>
        <Section title="The token alone">
          <CopyLine text={create.data.token} />
          <small>Other agents send it as a Bearer token to {location.origin}/mcp.</small>
        </Section>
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
        hint="Rules and the log know it by this name."
        placeholder="claude-code"
        required
        value={name}
        onChange={(typed) => setName(typed.trim())}
      />
      <ServerChoice servers={servers} onChange={setServers} />
      <fieldset className="field">
        <legend>Expires</legend>
        <Segments label="Lifetime" options={LIFETIMES} value={days} onChange={setDays} />
      </fieldset>
    </Dialog>
  );
}
