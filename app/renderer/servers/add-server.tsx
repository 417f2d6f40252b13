import { Plus, X } from 'lucide-react';
import { useState } from 'react';
import { useApiMutation } from '../daemon/queries.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { Checkbox, SegmentedControl, TextField, TextInput } from '../parts/fields.js';
import {
  addServerWithSecrets,
  type EnvOrHeaderEntry,
  type AddServerForm,
} from './create-server.js';

const KINDS = [
  ['command', 'Runs on this machine'],
  ['url', 'Has a URL'],
] as const;

const KIND_LABELS = {
  command: {
    label: 'Command',
    placeholder: 'npx -y @modelcontextprotocol/server-filesystem .',
    hint: 'With its arguments. Put quotes around one that has spaces.',
    pair: 'variable',
  },
  url: {
    label: 'URL',
    placeholder: 'https://tracker.example.com/mcp',
    hint: 'If it asks for a sign-in, you can do that next.',
    pair: 'header',
  },
};

interface Props {
  onAdded?: (name: string) => void;
}

export function AddServerButton({ onAdded }: Props) {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <Button onClick={() => setOpen(true)}>
        <Plus /> Add a server
      </Button>
      {isOpen && <AddDialog onAdded={onAdded} onClose={() => setOpen(false)} />}
    </>
  );
}

function AddDialog({ onAdded, onClose }: Props & { onClose: () => void }) {
  const [form, setForm] = useState<AddServerForm>({
    name: '',
    kind: 'command',
    target: '',
    pairs: [],
  });
  const set = (change: Partial<AddServerForm>): void => setForm({ ...form, ...change });
  const add = useApiMutation((daemon) => addServerWithSecrets(daemon, form), 'servers', 'status');
  const onSuccess = (): void => {
    onClose();
    onAdded?.(form.name);
  };
  const { pair: noun, ...targetLabels } = KIND_LABELS[form.kind];

  return (
    <Dialog
      title="Add a server"
      onClose={onClose}
      submit={{ label: 'Add', run: () => add.mutate(undefined, { onSuccess }) }}
      state={add}
    >
      <TextField
        label="Name"
        placeholder="tracker"
        required
        value={form.name}
        onChange={(name) => set({ name: name.trim() })}
      />
      <SegmentedControl
        label="Kind"
        options={KINDS}
        value={form.kind}
        onChange={(kind) => set({ kind })}
      />
      <TextField
        {...targetLabels}
        className="mono"
        required
        value={form.target}
        onChange={(target) => set({ target })}
      />
      {form.pairs.map((pair, index) => (
        <PairRow
          key={index}
          label={`${noun} ${index + 1}`}
          pair={pair}
          onChange={(...changed) => set({ pairs: form.pairs.toSpliced(index, 1, ...changed) })}
        />
      ))}
      <div className="row between">
        <Button
          onClick={() => set({ pairs: [...form.pairs, { name: '', value: '', isSecret: true }] })}
        >
          <Plus /> Add a {noun}
        </Button>
        {form.pairs.length > 0 && <small>A secret goes to the keychain, not the config.</small>}
      </div>
    </Dialog>
  );
}

interface PairProps {
  label: string;
  pair: EnvOrHeaderEntry;
  /** Called with the edited entry, or with no argument to remove the entry. */
  onChange: (...changed: EnvOrHeaderEntry[]) => void;
}

function PairRow({ label, pair, onChange }: PairProps) {
  return (
    <div className="row">
      <TextInput
        className="grow mono"
        aria-label={`Name of ${label}`}
        placeholder="Name"
        value={pair.name}
        onChange={(name) => onChange({ ...pair, name })}
      />
      <TextInput
        className="grow mono"
        type={pair.isSecret ? 'password' : 'text'}
        aria-label={`Value of ${label}`}
        placeholder="Value"
        value={pair.value}
        onChange={(value) => onChange({ ...pair, value })}
      />
      <Checkbox isChecked={pair.isSecret} onChange={(isSecret) => onChange({ ...pair, isSecret })}>
        Secret
      </Checkbox>
      <Button look="quiet" aria-label={`Remove ${label}`} onClick={() => onChange()}>
        <X />
      </Button>
    </div>
  );
}
