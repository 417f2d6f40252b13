import type { Command } from 'commander';
import type { IdentityReport } from '../control/api.js';
import type { HomePaths } from '../platform/home/home.js';
import { ensureDaemon } from './daemon/lifecycle.js';
import { printJsonLine, printLine, printToStderr } from './output.js';
import { openBrowser } from './terminal.js';

export function registerCommand(program: Command, home: HomePaths): void {
  const identity = program.command('identity');

  identity
    .command('login')
    .description('sign in, once for all agents')
    .option('--no-browser', 'print the URL and wait, without opening it')
    .action(async ({ browser }: { browser: boolean }) => {
      const daemon = await ensureDaemon(home);
      const { url = '' } = await daemon.startIdentityLogin();
      printToStderr('Sign in at this address, in a browser on this machine:');
      printLine(url);
      if (browser) {
        await openBrowser(url);
      }
      const report = await daemon.awaitIdentityLogin();
      printLine(describeIdentity(report));
      noteMissingEmail(report);
    });

  identity
    .command('logout')
    .description('revoke the sign-in, and remove it from the keychain')
    .action(async () => {
      const { wasSignedIn, warning } = await (await ensureDaemon(home)).identityLogout();
      printLine(wasSignedIn ? 'Signed out.' : 'Nobody was signed in.');
      if (warning) {
        printToStderr(warning);
      }
    });

  identity
    .command('show')
    .description(
      'print the identity that the rules see; fails if calls are refused for lack of a sign-in',
    )
    .option('--refresh', 'refresh the identity from the provider first')
    .option('--json', 'print one JSON object')
    .action(async ({ refresh, json }: { refresh?: boolean; json?: boolean }) => {
      const daemon = await ensureDaemon(home);
      const report = await (refresh ? daemon.refreshIdentity() : daemon.identity());
      if (json) {
        printJsonLine(report);
      }
      if (report.state === 'signed-out' || report.state === 'unconfirmed') {
        throw new Error(`${describeIdentity(report)} Sign in with: mcp-firewall identity login`);
      }
      if (!json) {
        printReport(report);
      }
    });

  identity
    .command('jwks')
    .description('print the public key that servers use to verify identity assertions')
    .action(async () =>
      printJsonLine(await (await ensureDaemon(home)).request('GET /identity/jwks')),
    );
}

function printReport(report: IdentityReport): void {
  const { email, user, groups, confirmedAt, claims } = report;
  const facts = { Email: email, User: user, Groups: groups.join(', '), Confirmed: confirmedAt };
  printLine(describeIdentity(report));
  for (const [name, value] of Object.entries(facts)) {
    if (value) {
      printLine(`${name}:`.padEnd(11) + value);
    }
  }
  for (const [name, value] of Object.entries(claims)) {
    printLine(`claim/${name}: ${JSON.stringify(value)}`);
  }
  noteMissingEmail(report);
}

function noteMissingEmail({ state, email }: IdentityReport): void {
  if (state === 'signed-in' && email === undefined) {
    printToStderr(
      'The provider sent no verified email address, so "email" and "domain" have no value in the rules.',
    );
  }
}

/** Describes the state of the user's sign-in in one or two sentences. */
export function describeIdentity(report: Omit<IdentityReport, 'claims'>): string {
  const { state, issuer = '', email, user = '', validUntil = '', problem } = report;
  if (state === 'written') {
    return 'The config names no provider, so nothing verifies the identity.';
  }
  if (state !== 'signed-in') {
    return `${problem ?? ''} Calls are refused.`;
  }
  const who = `Signed in at ${issuer} as ${email ?? user}.`;
  return problem === undefined
    ? who
    : `${who} The last refresh failed, and calls are refused from ${validUntil}. ${problem}`;
}
