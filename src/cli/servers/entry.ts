/** Turns the words of `servers add` into a config entry. No error quotes a value: it may be secret. */
import { resolve } from 'node:path';

export interface ServerEntryOptions {
  readonly env?: string[];
  readonly cwd?: string;
  readonly url?: string;
  readonly header?: string[];
}

export function serverEntryFromArgs(words: string[], options: ServerEntryOptions): object {
  const [first, ...rest] = words;
  if (options.url !== undefined) {
    return httpEntry(options.url, words, options);
  }
  if (first === undefined) {
    throw new Error(
      'Say how to reach the server: "servers add NAME -- COMMAND ARGS..." or "servers add NAME --url URL".',
    );
  }
  return /^\w{2,}:\/\//.test(first)
    ? httpEntry(first, rest, options)
    : stdioEntry(first, rest, options);
}

function httpEntry(url: string, extra: string[], { env, cwd, header }: ServerEntryOptions): object {
  if (extra.length > 0 || env || cwd !== undefined) {
    throw new Error('A server with a URL takes no command, --env or --cwd.');
  }
  const advice = "Write a header as --header 'Name: value'.";
  return { url, ...(header && { headers: toPairs(header, /^\s*([^:\s]+)\s*:\s*(.*)$/s, advice) }) };
}

function stdioEntry(
  command: string,
  args: string[],
  { env, cwd, header }: ServerEntryOptions,
): object {
  if (header) {
    throw new Error('--header is for a server with a URL. Give a command its secrets with --env.');
  }
  const advice = 'Write a variable as --env NAME=VALUE.';
  return {
    command: anchor(command),
    ...(args.length > 0 && { args }),
    ...(env && { env: toPairs(env, /^([^=]+)=(.*)$/s, advice) }),
    ...(cwd !== undefined && { cwd: resolve(cwd) }),
  };
}

/** `./server` means this folder, and the server will run in others. */
function anchor(command: string): string {
  return /^[^$].*[\\/]/.test(command) ? resolve(command) : command;
}

function toPairs(texts: string[], form: RegExp, advice: string): Record<string, string> {
  return Object.fromEntries(
    texts.map((text) => {
      const [, name, value] = form.exec(text) ?? [];
      if (name === undefined || value === undefined) {
        throw new Error(advice);
      }
      return [name, value];
    }),
  );
}
