import { suggest } from '../../policy/syntax/suggest.js';
import type { Agent } from './agent.js';
import { claudeCode } from './claude-code.js';
import { claudeDesktop } from './claude-desktop.js';
import { codex } from './codex.js';
import { cursor } from './cursor.js';
import { gemini } from './gemini.js';
import { vscode } from './vscode.js';

export const AGENTS: readonly Agent[] = [claudeCode, claudeDesktop, codex, cursor, vscode, gemini];

export const AGENT_NAMES = AGENTS.map(({ name }) => name);

export function agentNamed(name: string): Agent {
  const agent = AGENTS.find((each) => each.name === name);
  if (!agent) {
    throw new Error(`setup knows no agent "${name}". ${suggest(name, AGENT_NAMES)}`);
  }
  return agent;
}
