/** The real Claude Code, with a scripted model on loopback in place of Anthropic's API. */
import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { bareEnvironment, outcomeOf, type Environment, type Outcome } from './firewall.js';
import { spawnAtTerminal } from './terminal.js';

const MANIFEST = createRequire(import.meta.url).resolve('@anthropic-ai/claude-code/package.json');
const CLAUDE = join(dirname(MANIFEST), JSON.parse(readFileSync(MANIFEST, 'utf8')).bin.claude);

export interface ToolUse {
  /** As Claude Code names it: `mcp__SERVER__TOOL`. */
  readonly name: string;
  readonly input: object;
  /** Runs while the model is thinking: after it was offered its tools, before it uses this one. */
  readonly before?: () => Promise<unknown>;
}

interface Block {
  readonly type: string;
  readonly text?: string;
  readonly is_error?: boolean;
  readonly content?: string | Block[];
}

/** The body of a request to `/v1/messages`. */
export interface ModelRequest {
  readonly model: string;
  readonly tools?: { name: string }[];
  readonly messages: { role: string; content: string | Block[] }[];
}

export interface Conversation extends Outcome {
  /** All that the model was sent. */
  readonly requests: ModelRequest[];
  /** The MCP tools that the model was first offered. */
  readonly tools: string[];
  /** What the model was told of each step. */
  readonly results: { text: string; isError: boolean }[];
}

/** A Claude Code with a fresh home and project, which go when the test ends. */
export function createClaudeCode(options: { env?: Environment } = {}): ClaudeCode {
  const claude = new ClaudeCode(options.env);
  onTestFinished(() => claude.dispose());
  return claude;
}

export class ClaudeCode {
  /** Its working directory, which it also sends to servers as a root. */
  readonly project: string;
  readonly env: Environment;

  private readonly root = realpathSync.native(mkdtempSync(join(tmpdir(), 'mcpfw-claude-')));
  private readonly children: ChildProcessWithoutNullStreams[] = [];
  private readonly model = createServer((request, response) => this.answer(request, response));
  private readonly listening = once(this.model.listen(0, '127.0.0.1'), 'listening');
  private script: ToolUse[] = [];
  private requests: ModelRequest[] = [];

  constructor(env: Environment = {}) {
    const user = join(this.root, 'user');
    this.project = join(this.root, 'project');
    mkdirSync(user);
    mkdirSync(this.project);
    const bare = bareEnvironment(user);
    this.env = {
      ...bare,
      PATH: join(dirname(MANIFEST), '..', '..', '.bin') + delimiter + bare.PATH,
      ANTHROPIC_API_KEY: 'not-a-key',
      CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: '1',
      ...env,
    };
  }

  /** Runs `claude` with these arguments, such as `mcp add …`. */
  cli(args: string[]): Promise<Outcome> {
    return this.launch(CLAUDE, args, false);
  }

  /** The same in a terminal, for a command that needs one. */
  async atTerminal(args: string[]): Promise<Outcome> {
    const child = spawnAtTerminal([CLAUDE, ...args], await this.surroundings());
    this.children.push(child);
    return outcomeOf(child);
  }

  /** Runs a line as if it were pasted into a terminal in the project. */
  shell(line: string): Promise<Outcome> {
    return this.launch(line, [], true);
  }

  /** Holds one conversation, in which the model uses these tools in turn and then stops. */
  async run(...steps: ToolUse[]): Promise<Conversation> {
    this.script = steps;
    const requests: ModelRequest[] = (this.requests = []);
    const allowed = steps.flatMap(({ name }) => ['--allowedTools', name]);
    const outcome = await this.cli(['-p', 'go', ...allowed]);
    const turns = requests.filter(isTurn);
    // Claude Code may defer a tool, and then names it in a message instead of under `tools`.
    const tools = [...new Set(JSON.stringify(turns[0] ?? {}).match(/mcp__[\w-]+/g))];
    return { ...outcome, requests, tools, results: resultsIn(turns.at(-1)) };
  }

  dispose(): void {
    this.children.forEach((child) => child.kill('SIGKILL'));
    this.model.close().closeAllConnections();
    rmSync(this.root, { recursive: true, force: true, maxRetries: 10 });
  }

  private async surroundings(): Promise<{ cwd: string; env: Environment }> {
    await this.listening;
    const { port } = this.model.address() as AddressInfo;
    const env = { ...this.env, ANTHROPIC_BASE_URL: `http://127.0.0.1:${port}` };
    return { cwd: this.project, env };
  }

  private async launch(command: string, args: string[], shell: boolean): Promise<Outcome> {
    const child = spawn(command, args, { ...(await this.surroundings()), shell });
    this.children.push(child);
    child.stdin.end();
    return outcomeOf(child);
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const body = await text(request);
    if (request.method !== 'POST' || request.url?.split('?')[0] !== '/v1/messages') {
      response.writeHead(404).end();
      return;
    }
    const sent: ModelRequest = JSON.parse(body);
    this.requests.push(sent);
    const index = resultsIn(sent).length;
    const step = isTurn(sent) ? this.script[index] : undefined;
    await step?.before?.();

    response.writeHead(200, { 'Content-Type': 'text/event-stream' });
    for (const event of replyEvents(sent.model, index, step)) {
      response.write(`event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`);
    }
    response.end();
  }
}

/** Claude Code also asks the model for such things as a title, and then offers no tools. */
function isTurn(request: ModelRequest): boolean {
  return Boolean(request.tools?.length);
}

function resultsIn(request: ModelRequest | undefined): Conversation['results'] {
  return (request?.messages ?? [])
    .flatMap(({ content }) => (typeof content === 'string' ? [] : content))
    .filter(({ type }) => type === 'tool_result')
    .map(({ content = '', is_error }) => ({
      text: typeof content === 'string' ? content : content.map((part) => part.text).join('\n'),
      isError: is_error === true,
    }));
}

/** One streamed message: a use of `tool`, or without one a last word. */
function replyEvents(model: string, turn: number, tool: ToolUse | undefined) {
  const usage = { input_tokens: 1, output_tokens: 1 };
  const message = { id: `msg_${turn}`, type: 'message', role: 'assistant', model, usage };
  const block = tool
    ? { type: 'tool_use', id: `toolu_${turn}`, name: tool.name, input: {} }
    : { type: 'text', text: '' };
  const delta = tool
    ? { type: 'input_json_delta', partial_json: JSON.stringify(tool.input) }
    : { type: 'text_delta', text: 'Done.' };
  return [
    { type: 'message_start', message: { ...message, content: [] } },
    { type: 'content_block_start', index: 0, content_block: block },
    { type: 'content_block_delta', index: 0, delta },
    { type: 'content_block_stop', index: 0 },
    { type: 'message_delta', delta: { stop_reason: tool ? 'tool_use' : 'end_turn' }, usage },
    { type: 'message_stop' },
  ];
}
