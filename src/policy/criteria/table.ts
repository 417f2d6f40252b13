import type { Criterion } from './criterion.js';
import * as identity from './identity.js';
import { mcpAnnotationCriterion } from './mcp-annotation.js';
import { mcpArgumentCriterion } from './mcp-argument.js';
import { mcpMethodCriterion, mcpServerCriterion, mcpToolCriterion } from './mcp-names.js';
import * as simple from './simple.js';
import { dateCriterion, dayOfWeekCriterion, timeOfDayCriterion } from './time.js';

/** Every criterion, by its key in a rule. */
export const CRITERIA: ReadonlyMap<string, Criterion> = new Map(
  Object.entries({
    mcp_tool: mcpToolCriterion,
    mcp_server: mcpServerCriterion,
    mcp_method: mcpMethodCriterion,
    mcp_annotation: mcpAnnotationCriterion,
    mcp_argument: mcpArgumentCriterion,
    mcp_resource: simple.mcpResourceCriterion,
    mcp_prompt: simple.mcpPromptCriterion,
    agent: simple.agentCriterion,
    project: simple.projectCriterion,
    profile: simple.profileCriterion,
    date: dateCriterion,
    day_of_week: dayOfWeekCriterion,
    time_of_day: timeOfDayCriterion,
    snippet: simple.snippetCriterion,
    email: identity.emailCriterion,
    domain: identity.domainCriterion,
    user: identity.userCriterion,
    groups: identity.groupsCriterion,
    claim: identity.claimCriterion,
    authenticated_user: identity.authenticatedUserCriterion,
    accept: simple.alwaysTrueCriterion,
    reject: simple.alwaysFalseCriterion,
  }),
);
