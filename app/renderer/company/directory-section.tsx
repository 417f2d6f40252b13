import { useDaemonStatus } from '../daemon/queries.js';
import { Badge } from '../parts/badge.js';
import { LabelledValue } from '../parts/layout.js';
import { NoticeBox } from '../parts/notice.js';
import { formatFullTimestamp } from '../text/format.js';
import { ExpandableText, UntrustedText } from '../text/untrusted.js';

const STATES = {
  loading: <Badge>Being read</Badge>,
  ready: <Badge tone="allow">In use</Badge>,
  unusable: <Badge tone="deny">Cannot be used</Badge>,
};

/** The exports that rules look people and assets up in. */
export function DirectorySection() {
  const directory = useDaemonStatus().data?.directory;
  if (!directory) {
    return null;
  }
  const { state, problem, entities, relationships, files } = directory;
  const withCount = ({ name, count }: { name: string; count: number }) =>
    `${name}: ${count.toLocaleString()}`;
  return (
    <section className="section" aria-label="Directory">
      <div className="row">
        <h2>Directory</h2>
        {STATES[state]}
      </div>
      {problem !== undefined && (
        <NoticeBox tone="deny">
          <ExpandableText text={problem} limit={800} /> Until this is fixed, a snippet never matches
          in an allow rule, and always matches in a deny or ask rule.
        </NoticeBox>
      )}
      {relationships
        .filter(({ unsure }) => unsure > 0)
        .map(({ name, count, unsure }) => (
          <NoticeBox key={name} tone="ask">
            {name}: {unsure.toLocaleString()} of {count.toLocaleString()} refer to an entity that is
            missing, or to a key that several entities share.
          </NoticeBox>
        ))}
      <dl className="facts">
        <LabelledValue name="Entities">{entities.map(withCount).join(' · ')}</LabelledValue>
        <LabelledValue name="Relationships">
          {relationships.map(withCount).join(' · ')}
        </LabelledValue>
        <LabelledValue name="Exports">
          {files.map(({ path, modifiedAt }) => (
            <div key={path}>
              <UntrustedText text={path} />{' '}
              <span className="muted">
                {modifiedAt === null ? 'not read' : `written ${formatFullTimestamp(modifiedAt)}`}
              </span>
            </div>
          ))}
        </LabelledValue>
      </dl>
    </section>
  );
}
