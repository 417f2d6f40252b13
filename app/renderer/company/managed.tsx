import { useManaged, useStatus } from '../daemon/queries.js';
import type { ManagedFile } from '../daemon/types.js';
import { Fact, Section } from '../parts/layout.js';
import { Failure, Notice } from '../parts/notice.js';
import { RuleInWords } from '../rules/rule-in-words.js';
import { Untrusted } from '../text/untrusted.js';

/** What administrators have laid down. Nothing here can be changed from the window. */
export function Managed() {
  const { data: files, error } = useManaged();
  const problem = useStatus().data?.managedProblem;
  return (
    <>
      <Failure error={error} />
      {problem && (
        <Notice tone="deny">
          <strong>Send this to your administrator.</strong> <Untrusted text={problem} isMultiline />
        </Notice>
      )}
      {files?.length === 0 && !problem && (
        <p className="muted">
          Nobody manages this machine. A company can set rules and connect its own services here.
        </p>
      )}
      {files?.map((managed) => (
        <ManagedSection key={managed.file} managed={managed} />
      ))}
    </>
  );
}

function ManagedSection({ managed }: { managed: ManagedFile }) {
  const { file, organization, contact, sections, rules } = managed;
  return (
    <Section title={organization ? `Managed by ${organization}` : 'Managed by your administrator'}>
      <p className="muted">Your own config can tighten what follows, and cannot loosen it.</p>
      <dl className="facts">
        <Fact name="File">
          <code>{file}</code>
        </Fact>
        <Fact name="Contact">{contact && <Untrusted text={contact} />}</Fact>
        {sections.map(({ title, lines }) => (
          <Fact key={title} name={title}>
            {lines.map((line, index) => (
              <p key={index}>
                <Untrusted text={line} />
              </p>
            ))}
          </Fact>
        ))}
        <Fact name="Rules">
          {rules.length > 0 && (
            <ul className="stack">
              {rules.map((rule, index) => (
                <li key={index}>
                  <RuleInWords rule={rule} />
                </li>
              ))}
            </ul>
          )}
        </Fact>
      </dl>
    </Section>
  );
}
