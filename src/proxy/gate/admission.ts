import type { Ruling } from '../../approvals/question.js';
import type { Caller } from '../caller.js';
import type { Call } from '../endpoint.js';
import type { Link } from '../upstream/links/link.js';
import type { ServerNotes } from '../upstream/server-notes.js';
import type { Upstream } from '../upstream/upstream.js';
import { checkParamHeaders, type McpHeaders } from '../wire/mcp-headers.js';
import { objectAt, type Request, type Response } from '../wire/message.js';
import type { Refusal } from '../wire/refusal.js';
import { Asker, type AskerServices } from './asker.js';
import type { Judgement } from './denial.js';
import type { Judge } from './judge.js';
import type { Subject } from './subject.js';

export interface AdmissionServices extends AskerServices {
  readonly notes: ServerNotes;
}

/** Decides whether a message may pass: the rules, the server's profiles, and if need be a person. */
export class Admission {
  private readonly asker: Asker;

  constructor(
    private readonly services: AdmissionServices,
    caller: Caller,
    private readonly judge: Judge,
    private readonly upstream: Upstream,
  ) {
    this.asker = new Asker(services, caller);
  }

  /** Throws unless it may. Everything is checked again after a person has answered. */
  async admit(subject: Subject, call: Partial<Call> = {}): Promise<Judgement> {
    let allowed: { approval: Ruling; settings: string } | undefined;
    for (;;) {
      const verdict = await this.check(subject, call);
      if (verdict.decision === 'allow' && !allowed) {
        return verdict;
      }
      // A yes was for the server that was shown. If its settings have changed, it is another.
      const settings = this.settingsOf(subject);
      if (allowed && (allowed.settings === settings || verdict.decision === 'allow')) {
        const { approval } = allowed;
        const reason = approval.grant === undefined ? 'approval-granted' : 'standing-grant';
        return { ...verdict, reasons: [reason, ...verdict.reasons], approval };
      }
      allowed = { approval: await this.asker.ask(subject, verdict, settings, call), settings };
    }
  }

  noteAnswer(subject: Subject, judgement: Judgement, response: Response): void {
    if (judgement.approval) {
      this.asker.allowSequel(
        subject,
        judgement,
        this.settingsOf(subject),
        judgement.approval,
        response,
      );
    }
  }

  close(cause: Refusal): void {
    this.asker.close(cause);
  }

  /** The rules come first where they can, so that a refused call starts no server, and always last. */
  private async check(subject: Subject, { paramHeaders }: Partial<Call>): Promise<Judgement> {
    const { from, message, tool } = subject;
    const needsDefinition = this.judge.needs('annotations', subject);
    const early =
      needsDefinition || this.judge.needs('profiles', subject)
        ? undefined
        : this.judge.enforce(subject);
    const { stamp } = this.judge;
    if (from === 'agent') {
      const link = await this.upstream.open(message);
      if (paramHeaders && tool !== undefined && message.kind === 'request') {
        await checkHeaders(link, message, paramHeaders);
      }
      if (needsDefinition) {
        subject.annotations = objectAt(await link.tools.find(message), 'annotations');
      }
    }
    if (this.judge.stamp !== stamp) {
      return this.check(subject, { paramHeaders });
    }
    return early ?? this.judge.enforce(subject);
  }

  private settingsOf({ server }: Subject): string {
    return this.services.notes.of(server).fingerprint;
  }
}

/** A mismatch may be our own, if the tool has changed since it was listed. */
async function checkHeaders({ tools }: Link, call: Request, headers: McpHeaders): Promise<void> {
  try {
    checkParamHeaders(call, await tools.find(call), headers);
  } catch {
    tools.forget();
    checkParamHeaders(call, await tools.find(call), headers);
  }
}
