import { useStatus } from '../daemon/queries.js';
import { Badge } from '../parts/badge.js';
import { Fact } from '../parts/layout.js';
import { Notice } from '../parts/notice.js';
import { formatExactly } from '../text/format.js';
import { LongText, Untrusted } from '../text/untrusted.js';

const STATES = {
  loading: <Badge>Being read</Badge>,
  ready: <Badge tone="allow">In use</Badge>,
  unusable: <Badge tone="deny">Cannot be used</Badge>,
};

/** The exports that rules look people and assets up in. */
export function DirectorySection() {
  const directory = useStatus().data?.directory;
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
        <Notice tone="deny">
          <LongText text={problem} limit={800} /> Until it is mended, its snippets allow nothing,
          and match under deny and ask.
        </Notice>
      )}
      {relationships
        .filter(({ unsure }) => unsure > 0)
        .map(({ name, count, unsure }) => (
          <Notice key={name} tone="ask">
            {name}: {unsure.toLocaleString()} of {count.toLocaleString()} name an entity that is
            missing, or a key that several share.
          </Notice>
        ))}
      <dl className="facts">
        <Fact name="Entities">{entities.map(withCount).join(' · ')}</Fact>
        <Fact name="Relationships">{relationships.map(withCount).join(' · ')}</Fact>
        <Fact name="Exports">
          {files.map(({ path, modifiedAt }) => (
            <div key={path}>
              <Untrusted text={path} />{' '}
              <span className="muted">
                {modifiedAt === null ? 'not read' : `written ${formatExactly(modifiedAt)}`}
              </span>
            </div>
          ))}
        </Fact>
      </dl>
    </section>
  );
}
