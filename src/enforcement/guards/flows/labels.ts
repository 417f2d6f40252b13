/** Whether a tool reads private or untrusted content, or sends content out. */
import type { FlowLabel, FlowLabelConfig } from '../../../config/guards-schema.js';
import type { ServerConfig } from '../../../config/schema.js';
import { UNKNOWN_FACT, type MaybeUnknown } from '../../../policy/facts.js';

type Annotations = Readonly<Record<string, unknown>>;
type Labeller = (tool: string, isRead: boolean) => FlowLabel[];

const ALL_LABELS: readonly FlowLabel[] = ['private', 'untrusted', 'outbound'];
const READS = /(^|[_-])(get|list|search|read|fetch|query|find|view|download)([A-Z_-]|$)/;

/** For a server that is known by its command or URL: the labels of its reading tools, and of the rest. */
const WELL_KNOWN: readonly (readonly [place: RegExp, labels: Labeller])[] = [
  [
    /server-(filesystem|memory|postgres)\b|mcp-server-(filesystem|git|sqlite)\b/,
    (_, isRead) => (isRead ? ['private'] : []),
  ],
  [
    /mcp-server-fetch\b|@playwright\/mcp|server-puppeteer\b|chrome-devtools-mcp|firecrawl/,
    () => ['untrusted', 'outbound'],
  ],
  [/brave-search|tavily|exa-mcp/, () => ['untrusted']],
  [
    /github-mcp-server|server-git(hub|lab)\b|api\.githubcopilot\.com/,
    // Anyone can write an issue or a comment. The code may be a private repository's.
    (tool, isRead) => {
      if (!isRead) {
        return ['outbound'];
      }
      return /issue|pull_request|comment|discussion|notification|gist/.test(tool)
        ? ['untrusted']
        : ['private'];
    },
  ],
  [
    /server-slack\b|mcp\.slack\.com|gmail(?!\.com)/,
    (_, isRead) => (isRead ? ['private', 'untrusted'] : ['outbound']),
  ],
];

const recognized = new WeakMap<ServerConfig, Labeller | undefined>();

export function flowLabelsOf(
  server: ServerConfig,
  tool: string | undefined,
  annotations: MaybeUnknown<Annotations>,
): readonly FlowLabel[] {
  const labels = new Set<FlowLabel>();
  for (const given of server.labels) {
    labelsBy(given, server, tool, annotations).forEach((label) => labels.add(label));
  }
  return [...labels];
}

/** The config's labels come first, then the table of known servers, then the tool's annotations. */
function labelsBy(
  { all, tools }: FlowLabelConfig,
  server: ServerConfig,
  tool: string | undefined,
  annotations: MaybeUnknown<Annotations>,
): readonly FlowLabel[] {
  const configured =
    (tool !== undefined && Object.hasOwn(tools, tool) ? tools[tool] : undefined) ?? all;
  if (configured) {
    return configured;
  }
  const known = recognize(server);
  if (annotations === UNKNOWN_FACT) {
    // The server failed to list its tools, so the tool has every label that it could have.
    return known ? [...known(tool ?? '', true), ...known(tool ?? '', false)] : ALL_LABELS;
  }
  const { readOnlyHint, openWorldHint } = annotations;
  const isRead =
    tool === undefined || (typeof readOnlyHint === 'boolean' ? readOnlyHint : READS.test(tool));
  if (known) {
    return known(tool ?? '', isRead);
  }
  // A missing hint gives no label. By the specification's defaults, every such tool would be outbound.
  if (openWorldHint === true) {
    return [isRead ? 'untrusted' : 'outbound'];
  }
  return openWorldHint === false && isRead ? ['private'] : [];
}

function recognize(server: ServerConfig): Labeller | undefined {
  if (!recognized.has(server)) {
    const place = server.kind === 'http' ? server.url : [server.command, ...server.args].join(' ');
    recognized.set(server, WELL_KNOWN.find(([pattern]) => pattern.test(place))?.[1]);
  }
  return recognized.get(server);
}
