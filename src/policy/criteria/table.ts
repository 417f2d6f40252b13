import { agent } from './agent.js';
import { claim } from './claim.js';
import { accept, reject } from './constant.js';
import type { Criterion } from './criterion.js';
import { authenticatedUser, domain, email, groups, user } from './identity.js';
import { mcpAnnotation } from './mcp-annotation.js';
import { mcpArgument } from './mcp-argument.js';
import { mcpMethod } from './mcp-method.js';
import { mcpServer } from './mcp-server.js';
import { mcpTool } from './mcp-tool.js';
import { profile } from './profile.js';
import { snippet } from './snippet.js';
import { date, dayOfWeek, timeOfDay } from './time.js';
import { mcpPrompt, mcpResource, project } from './values.js';

export const CRITERIA: ReadonlyMap<string, Criterion> = new Map(
  Object.entries({
    mcp_tool: mcpTool,
    mcp_server: mcpServer,
    mcp_method: mcpMethod,
    mcp_annotation: mcpAnnotation,
    mcp_argument: mcpArgument,
    mcp_resource: mcpResource,
    mcp_prompt: mcpPrompt,
    agent,
    project,
    profile,
    date,
    day_of_week: dayOfWeek,
    time_of_day: timeOfDay,
    snippet,
    email,
    domain,
    user,
    groups,
    claim,
    authenticated_user: authenticatedUser,
    accept,
    reject,
  }),
);
