/** Summarizes a server for display. It omits values and arguments, which may be secrets. */
import type { ServerConfig } from './schema.js';

interface ServerSummary {
  readonly name: string;
  readonly transport: 'stdio' | 'http';
  readonly target: string;
  /** The names, without their values. */
  readonly env?: string[];
  readonly headers?: string[];
}

const LEFT_OUT = '…';

/** The first argument of these launchers names the program that they run. */
const LAUNCHER = /(^|[\\/])(npx|bunx|uvx|node|python3?)(\.exe|\.cmd)?$/i;
const PACKAGE_OR_SCRIPT = /^(?!-)([A-Za-z]:)?[\w@./\\ -]+$/;
const USUAL_PATH = /^(\/(api|mcp|sse|v\d+))*\/?$/;

export function summarizeServer(server: ServerConfig): ServerSummary {
  const { name, kind: transport } = server;
  if (server.kind === 'http') {
    return { name, transport, target: safeUrl(server.url), headers: Object.keys(server.headers) };
  }
  const target = safeCommand(server.command, server.args);
  return { name, transport, target, env: Object.keys(server.env) };
}

/** Some services put the key in the path, so only a commonplace path is shown. */
function safeUrl(text: string): string {
  const url = URL.parse(text);
  if (!url) {
    return LEFT_OUT;
  }
  const { origin, pathname, search } = url;
  const path = USUAL_PATH.test(pathname) ? pathname : `/${LEFT_OUT}`;
  return origin + path + (search && `?${LEFT_OUT}`);
}

function safeCommand(command: string, args: readonly string[]): string {
  const index = args.findIndex((word) => word !== '-y' && word !== '--yes');
  const namesProgram = LAUNCHER.test(command) && PACKAGE_OR_SCRIPT.test(args[index] ?? '');
  const shown = namesProgram ? args.slice(0, index + 1) : [];
  return [command, ...shown, ...(shown.length < args.length ? [LEFT_OUT] : [])].join(' ');
}
