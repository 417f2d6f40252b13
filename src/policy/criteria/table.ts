import type { Criterion } from './criterion.js';
import {
  authenticatedUserCriterion,
  claimCriterion,
  domainCriterion,
  emailCriterion,
  groupsCriterion,
  userCriterion,
} from './identity.js';
import { mcpAnnotationCriterion } from './mcp-annotation.js';
import { mcpArgumentCriterion } from './mcp-argument.js';
import { mcpMethodCriterion, mcpServerCriterion, mcpToolCriterion } from './mcp-names.js';
import {
  acceptCriterion,
  agentCriterion,
  mcpPromptCriterion,
  mcpResourceCriterion,
  profileCriterion,
  projectCriterion,
  rejectCriterion,
  snippetCriterion,
} from './simple.js';
import { dateCriterion, dayOfWeekCriterion, timeOfDayCriterion } from './time.js';

export const CRITERIA: ReadonlyMap<string, Criterion> = new Map(
  Object.entries({
    mcp_tool: mcpToolCriterion,
    mcp_server: mcpServerCriterion,
    mcp_method: mcpMethodCriterion,
    mcp_annotation: mcpAnnotationCriterion,
    mcp_argument: mcpArgumentCriterion,
    mcp_resource: mcpResourceCriterion,
    mcp_prompt: mcpPromptCriterion,
    agent: agentCriterion,
    project: projectCriterion,
    profile: profileCriterion,
    date: dateCriterion,
    day_of_week: dayOfWeekCriterion,
    time_of_day: timeOfDayCriterion,
    snippet: snippetCriterion,
    email: emailCriterion,
    domain: domainCriterion,
    user: userCriterion,
    groups: groupsCriterion,
    claim: claimCriterion,
    authenticated_user: authenticatedUserCriterion,
    accept: acceptCriterion,
    reject: rejectCriterion,
  }),
);
