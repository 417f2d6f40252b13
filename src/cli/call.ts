import { text } from 'node:stream/consumers';
import type { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { readJsonAt } from '../platform/json/json-text.js';
import { arrayAt, isObject, stringAt } from '../platform/json/values.js';
import { createRequest } from '../proxy/wire/message.js';
import { withMcpSession } from './mcp-client.js';
import { printJsonText } from './output.js';

export function registerCommand(program: Command, home: HomePaths): void {
  program
    .command('call')
    .argument('<server>', "the server's name in the config")
    .argument('<tool>', "the tool's name")
    .argument('[json]', 'the arguments, as a JSON object; - reads them from stdin', '{}')
    .action(async (server: string, tool: string, json: string) => {
      // The text is sent, since parsing it would round its large numbers.
      const argumentsJson = json === '-' ? await text(process.stdin) : json;
      if (!isJsonObject(argumentsJson)) {
        throw new Error(
          'The arguments must be a JSON object, such as {"path":"notes.txt"}. ' +
            'Put it in single quotes, or pass - and send it on stdin.',
        );
      }
      const params = `{"name":${JSON.stringify(tool)},"arguments":${argumentsJson}}`;
      const response = await withMcpSession(home, server, (send) =>
        send(createRequest('tools/call', params)),
      );
      const result = readJsonAt(response.text, ['result']) ?? '{}';
      if (response.result.isError === true) {
        const content = arrayAt(response.result, 'content');
        const message = content.flatMap((part) => stringAt(part, 'text') ?? []).join('\n');
        throw new Error(message || `The tool failed: ${result}`);
      }
      printJsonText(result);
    });
}

function isJsonObject(json: string): boolean {
  try {
    return isObject(JSON.parse(json));
  } catch {
    return false;
  }
}
