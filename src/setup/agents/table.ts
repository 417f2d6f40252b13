import { didYouMean } from '../../policy/syntax/suggest.js';
import type { AgentAdapter } from './agent.js';
import { claudeCodeAdapter } from './claude-code.js';
import { claudeDesktopAdapter } from './claude-desktop.js';
import { codexAdapter } from './codex.js';
import { cursorAdapter } from './cursor.js';
import { geminiAdapter } from './gemini.js';
import { vscodeAdapter } from './vscode.js';

export const AGENT_ADAPTERS: readonly AgentAdapter[] = [
  claudeCodeAdapter,
  claudeDesktopAdapter,
  codexAdapter,
  cursorAdapter,
  vscodeAdapter,
  geminiAdapter,
];

export const SUPPORTED_AGENT_NAMES = AGENT_ADAPTERS.map(({ name }) => name);

export function requireAgentAdapter(name: string): AgentAdapter {
  const agent = AGENT_ADAPTERS.find((each) => each.name === name);
  if (!agent) {
    throw new Error(`setup knows no agent "${name}". ${didYouMean(name, SUPPORTED_AGENT_NAMES)}`);
  }
  return agent;
}
