import { keepPreviousData, useQuery, useQueryClient } from '@tanstack/react-query';
import { useRef } from 'react';
import { ControlApiError, useApiClient } from '../daemon/api-client.js';
import { useApiMutation, useConfigFile } from '../daemon/queries.js';
import type { ConfigDiagnostic, RouteReply } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { CopyButton } from '../parts/copy.js';
import { hasShortcutModifier, SHORTCUT_MODIFIER, useKeyDown } from '../parts/keyboard.js';
import { PageLayout } from '../parts/layout.js';
import { ErrorNotice, NoticeBox } from '../parts/notice.js';
import { QueryResult } from '../parts/states.js';
import { useDebounced } from '../parts/use-debounced.js';
import { formatCount } from '../text/format.js';
import { UntrustedText } from '../text/untrusted.js';
import { readConfigDraft, setConfigDraft, useConfigDraft, type ConfigDraft } from './draft.js';
import { ConfigEditor, type ConfigEditorHandle } from './editor.js';
import { ConfigProblemList, RuleSentenceList } from './outline.js';
import { PolicyReplayPanel } from './replay-panel.js';
import './rules.css';

const TYPING_MS = 300;

export function RulesPage() {
  return <QueryResult query={useConfigFile()}>{(file) => <Rules loaded={file} />}</QueryResult>;
}

function Rules({ loaded }: { loaded: RouteReply<'GET /config'> }) {
  // Read here too, so that the render which drops a saved draft already has the saved file.
  const file = useConfigFile().data ?? loaded;
  const editor = useRef<ConfigEditorHandle>(null);
  const draft = useConfigDraft();
  const saved = file.text.replace(/\r\n?/g, '\n');
  const text = draft?.text ?? saved;
  const base = draft?.digest ?? file.digest;
  const review = useReview(useDebounced(text, TYPING_MS));
  const problems = review.data?.text === text ? review.data.problems : undefined;
  const save = useSave((digest) => editor.current?.expectSaved(digest));
  const warnings = problems?.filter(({ severity }) => severity === 'warning').length ?? 0;
  const savedStatus = `Saved and in force${warnings > 0 ? `, with ${formatCount(warnings, 'warning')}` : ''}`;

  const hasConflict = draft !== null && draft.digest !== file.digest && !save.isPending;
  const canSave = draft !== null && !hasConflict && !save.isPending && !problems?.some(isError);
  const isConflictError = save.error instanceof ControlApiError && save.error.status === 409;
  const edit = (edited: string): void =>
    setConfigDraft(edited === saved ? null : { text: edited, digest: base });
  const discard = (): void => {
    setConfigDraft(null);
    save.reset();
  };
  const goToLine = (line: number): void => editor.current?.goToLine(line);
  useKeyDown((event) => {
    if (hasShortcutModifier(event) && event.key === 's') {
      event.preventDefault();
      if (canSave) {
        save.mutate(draft);
      }
    }
  });

  const actions = (
    <>
      <small role="status">{draft ? 'Unsaved changes' : save.isSuccess && savedStatus}</small>
      <Button disabled={!draft} onClick={discard}>
        Discard
      </Button>
      <Button
        look="primary"
        disabled={!canSave}
        aria-keyshortcuts={`${SHORTCUT_MODIFIER.name}+S`}
        onClick={() => draft && save.mutate(draft)}
      >
        Save
      </Button>
    </>
  );
  const conflictActions = (
    <>
      <CopyButton text={text} label="Copy my version" />
      <Button onClick={discard}>Load the file</Button>
    </>
  );
  return (
    <PageLayout title="Rules" actions={actions}>
      <div className="banners">
        {hasConflict && (
          <NoticeBox tone="ask" action={conflictActions}>
            <strong>The config file has changed since you began editing,</strong> so it will not be
            overwritten.
          </NoticeBox>
        )}
        <ErrorNotice error={isConflictError ? null : (save.error ?? review.error)} />
      </div>
      <div className="split">
        <div className="editor-pane">
          <ConfigEditor
            ref={editor}
            text={text}
            saved={saved}
            base={base}
            problems={problems}
            onChange={edit}
          />
          <small className="editor-path">
            <UntrustedText text={file.path} />
          </small>
        </div>
        <aside className="outline stack" aria-labelledby="outline">
          <h2 id="outline" className="for-readers">
            About these rules
          </h2>
          <ConfigProblemList problems={review.data?.problems ?? []} onPick={goToLine} />
          {review.data?.sentences && (
            <>
              {draft && <PolicyReplayPanel key={review.data.text} text={review.data.text} />}
              <RuleSentenceList sentences={review.data.sentences} onPick={goToLine} />
            </>
          )}
        </aside>
      </div>
    </PageLayout>
  );
}

function isError({ severity }: ConfigDiagnostic): boolean {
  return severity === 'error';
}

/** Asks the daemon for a text's problems and, if it is valid, for its rules as sentences. */
function useReview(text: string) {
  const daemon = useApiClient();
  return useQuery({
    queryKey: ['review', text],
    async queryFn() {
      const problems = await daemon.request('POST /config/check', { body: { text } });
      const sentences = problems.some(isError)
        ? undefined
        : await daemon.request('POST /config/sentences', { body: { text } });
      return { text, problems, sentences };
    },
    placeholderData: keepPreviousData,
    gcTime: 0,
  });
}

function useSave(onSaved: (digest: string) => void) {
  const queries = useQueryClient();
  return useApiMutation(async (daemon, sent: ConfigDraft) => {
    const file = await daemon.request('PUT /config', { body: sent });
    // The reply is the file as it is now, and another program may have changed it since the save.
    const isAsSent = file.text === sent.text;
    if (isAsSent) {
      onSaved(file.digest);
    }
    queries.setQueryData(['config'], file);
    // What was typed meanwhile builds on what has just been saved, and on no later change.
    const { text, digest } = readConfigDraft() ?? sent;
    const isRebased = isAsSent && digest === sent.digest;
    setConfigDraft(text === sent.text ? null : { text, digest: isRebased ? file.digest : digest });
  }, 'config');
}
