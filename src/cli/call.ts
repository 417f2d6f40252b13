import { text } from 'node:stream/consumers';
import type { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { readJsonAt, toJsonObject } from '../platform/json/json-text.js';
import { arrayAt, isObject, stringAt } from '../platform/json/values.js';
import { createRequest, type McpResponse } from '../proxy/wire/message.js';
import { withMcpSession } from './mcp-client.js';
import { printJsonText } from './output.js';

export function register(program: Command, home: HomePaths): void {
  program
    .command('call')
    .description('call a tool through the firewall, and print its result as JSON')
    .argument('<server>', "the server's name in the config")
    .argument('<tool>', "the tool's name")
    .argument('[json]', 'the arguments, as a JSON object; - reads them from stdin', '{}')
    .action(async (server: string, tool: string, json: string) => {
      const params = toJsonObject([
        ['name', JSON.stringify(tool)],
        ['arguments', checkedArguments(json === '-' ? await text(process.stdin) : json)],
      ]);
      const response = await withMcpSession(home, server, (send) =>
        send(createRequest('tools/call', params)),
      );
      if (response.result.isError === true) {
        throw new Error(describeFailure(response));
      }
      printJsonText(resultOf(response));
    });
}

/** Gives back the text, not the parsed value, whose large numbers have been rounded. */
function checkedArguments(json: string): string {
  if (!isJsonObject(json)) {
    throw new Error(
      'The arguments must be a JSON object, such as {"path":"notes.txt"}. ' +
        'Put it in single quotes, or pass - and send it on stdin.',
    );
  }
  return json;
}

function isJsonObject(json: string): boolean {
  try {
    return isObject(JSON.parse(json));
  } catch {
    return false;
  }
}

function describeFailure(response: McpResponse): string {
  const texts = arrayAt(response.result, 'content').flatMap((part) => stringAt(part, 'text') ?? []);
  return texts.join('\n') || `The tool failed: ${resultOf(response)}`;
}

function resultOf(response: McpResponse): string {
  return readJsonAt(response.text, ['result']) ?? '{}';
}
