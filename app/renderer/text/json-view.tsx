import { parseTree, type Node, type ParseError } from 'jsonc-parser';
import { useMemo, useState } from 'react';
import { formatCount } from './format.js';
import { ExpandableText } from './untrusted.js';

const FIRST_ITEMS = 30;
const MORE_ITEMS = 500;
/** Deeper values are shown as their JSON text, since they would have no width left. */
const MAX_DEPTH = 5;
const FIRST_CHARACTERS = 1200;

interface Props {
  node: Node;
  json: string;
  depth: number;
}

/** Lays out JSON text. Numbers are taken from the text, since parsing would round them. */
export function JsonView({ json }: { json: string }) {
  const node = useMemo(() => {
    const errors: ParseError[] = [];
    const tree = parseTree(json, errors, { disallowComments: true });
    return errors.length === 0 ? tree : undefined;
  }, [json]);
  return (
    <div className="json">
      {node ? <Value node={node} json={json} depth={0} /> : <Literal text={json} />}
    </div>
  );
}

function Value({ node, json, depth }: Props) {
  if (node.type === 'string') {
    const text = String(node.value);
    return (
      <span className={text.includes('\n') ? 'json-block' : 'json-string'}>
        <ExpandableText text={text} isMultiline limit={FIRST_CHARACTERS} />
      </span>
    );
  }
  return node.children?.length && depth < MAX_DEPTH ? (
    <Members node={node} json={json} depth={depth} />
  ) : (
    <Literal text={json.slice(node.offset, node.offset + node.length)} />
  );
}

function Literal({ text }: { text: string }) {
  return (
    <span className="json-literal">
      <ExpandableText text={text} isMultiline limit={FIRST_CHARACTERS} />
    </span>
  );
}

function Members({ node, json, depth }: Props) {
  const [count, setCount] = useState(FIRST_ITEMS);
  const { children = [], type } = node;
  return (
    <>
      <dl className={`json-${type}`}>
        {children.slice(0, count).map((child, index) => {
          const [key, value = child] = type === 'object' ? (child.children ?? []) : [];
          return (
            <div key={child.offset}>
              <dt>{key ? <ExpandableText text={String(key.value)} /> : index}</dt>
              <dd>
                <Value node={value} json={json} depth={depth + 1} />
              </dd>
            </div>
          );
        })}
      </dl>
      {children.length > count && (
        <button type="button" className="more" onClick={() => setCount(count + MORE_ITEMS)}>
          {formatCount(children.length - count, 'more item')}
        </button>
      )}
    </>
  );
}
