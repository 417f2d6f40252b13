import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { z } from 'zod';
import { staticIdentitySchema } from '../../config/identity-schema.js';
import type { Config } from '../../config/schema.js';
import { resolveRealPaths } from '../../platform/paths/path-resolver.js';
import type { Policy } from '../../policy/compile.js';
import { factsOfMessage, type PolicyFacts } from '../../policy/facts.js';
import { didYouMean } from '../../policy/syntax/suggest.js';

/** The keys that describe a call in `policy explain` and in a table of policy tests. */
export const exampleCallShape = {
  server: z.string().optional(),
  method: z.string().optional(),
  tool: z.string().optional(),
  prompt: z.string().optional(),
  resource: z.string().optional(),
  arguments: z.unknown().optional(),
  annotations: z.record(z.string(), z.unknown()).optional(),
  agent: z.string().optional(),
  project: z.string().nullable().optional(),
  identity: staticIdentitySchema.optional(),
  profiles: z.array(z.string()).optional(),
  time: z.iso
    .datetime({ offset: true, error: 'Expected a time such as 2026-03-02T09:30:00Z.' })
    .optional(),
};

export type ExampleCall = z.output<z.ZodObject<typeof exampleCallShape>>;

/** A relative project starts at `folder`. The server may be left out if the config has only one. */
export function resolveExampleCall(
  call: ExampleCall,
  config: Config,
  folder: string,
  now: number,
): { policy: Policy; facts: PolicyFacts } {
  const names = [...config.servers.keys()];
  const server = config.servers.get(call.server ?? (names.length === 1 ? names.join() : ''));
  if (!server) {
    const problem =
      call.server === undefined
        ? 'Name the server.'
        : `The config has no server ${JSON.stringify(call.server)}.`;
    const advice = didYouMean(call.server ?? '', names, 'Add it under "servers".');
    throw new Error(`${problem} ${advice}`);
  }
  const params = { name: call.tool ?? call.prompt, uri: call.resource, arguments: call.arguments };
  const project = call.project?.replace(/^~(?=$|[\\/])/, () => homedir());
  const facts = {
    ...factsOfMessage(call.method ?? methodOf(call), params),
    server: server.name,
    annotations: call.annotations,
    agent: call.agent ?? 'cli',
    project: project && resolve(folder, project),
    identity: call.identity ?? config.identity,
    profiles: call.profiles ?? [...server.profiles.required, ...server.profiles.attested],
    time: call.time === undefined ? now : Date.parse(call.time),
    locate: resolveRealPaths,
  };
  return { policy: server.policy, facts };
}

function methodOf({ tool, prompt, resource }: ExampleCall): string {
  if ((tool ?? prompt ?? resource) === undefined) {
    throw new Error('Name a "tool", a "prompt", a "resource" or a "method".');
  }
  if (tool !== undefined) {
    return 'tools/call';
  }
  return prompt === undefined ? 'resources/read' : 'prompts/get';
}
