import { useManagedFiles, useDaemonStatus } from '../daemon/queries.js';
import type { ManagedFileSummary } from '../daemon/types.js';
import { LabelledValue, TitledSection } from '../parts/layout.js';
import { ErrorNotice, NoticeBox } from '../parts/notice.js';
import { RuleDescription } from '../rules/rule-description.js';
import { UntrustedText } from '../text/untrusted.js';

/** What the managed config files enforce. The window cannot change them. */
export function ManagedConfigSections() {
  const { data: files, error } = useManagedFiles();
  const problem = useDaemonStatus().data?.managedProblem;
  return (
    <>
      <ErrorNotice error={error} />
      {problem && (
        <NoticeBox tone="deny">
          <strong>Send this to your administrator.</strong>{' '}
          <UntrustedText text={problem} isMultiline />
        </NoticeBox>
      )}
      {files?.length === 0 && !problem && (
        <p className="muted">
          This machine has no managed config. A company can set rules and connect its own services
          here.
        </p>
      )}
      {files?.map((managed) => (
        <ManagedSection key={managed.file} managed={managed} />
      ))}
    </>
  );
}

function ManagedSection({ managed }: { managed: ManagedFileSummary }) {
  const { file, organization, contact, sections, rules } = managed;
  return (
    <TitledSection
      title={organization ? `Managed by ${organization}` : 'Managed by your administrator'}
    >
      <p className="muted">
        Your own config can make these settings stricter, but cannot loosen them.
      </p>
      <dl className="facts">
        <LabelledValue name="File">
          <code>{file}</code>
        </LabelledValue>
        <LabelledValue name="Contact">{contact && <UntrustedText text={contact} />}</LabelledValue>
        {sections.map(({ title, lines }) => (
          <LabelledValue key={title} name={title}>
            {lines.map((line, index) => (
              <p key={index}>
                <UntrustedText text={line} />
              </p>
            ))}
          </LabelledValue>
        ))}
        <LabelledValue name="Rules">
          {rules.length > 0 && (
            <ul className="stack">
              {rules.map((rule, index) => (
                <li key={index}>
                  <RuleDescription rule={rule} />
                </li>
              ))}
            </ul>
          )}
        </LabelledValue>
      </dl>
    </TitledSection>
  );
}
