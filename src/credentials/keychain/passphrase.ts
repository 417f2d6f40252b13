import { readFile, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { messageOf, systemErrorCode } from '../../platform/errors.js';
import { KeychainError } from './keychain.js';

export async function readKeychainPassphrase(environment: NodeJS.ProcessEnv): Promise<string> {
  const { MCP_FIREWALL_PASSPHRASE: given, MCP_FIREWALL_PASSPHRASE_FILE: file } = environment;
  const passphrase = given || (file && (await readPassphraseFile(resolve(file))));
  if (!passphrase) {
    throw new KeychainError(
      'The config says "keychain: file", but the daemon has no passphrase. Run "mcp-firewall ' +
        'stop", then start it with MCP_FIREWALL_PASSPHRASE or MCP_FIREWALL_PASSPHRASE_FILE set.',
    );
  }
  // Keyboards differ in how they spell an accented letter.
  return passphrase.normalize('NFC');
}

async function readPassphraseFile(file: string): Promise<string> {
  try {
    // Reading a pipe could block for ever.
    if (!(await stat(file)).isFile()) {
      throw new Error('it is not a regular file');
    }
    const passphrase = (await readFile(file, 'utf8')).replace(/^\uFEFF|\r?\n$/g, '');
    if (passphrase === '') {
      throw new Error('it is empty');
    }
    return passphrase;
  } catch (error) {
    // Node's message has the path, which is the passphrase if someone mixed up the two variables.
    const cause = systemErrorCode(error) ?? messageOf(error);
    throw new KeychainError(
      `Cannot read the passphrase from the file in MCP_FIREWALL_PASSPHRASE_FILE (${cause}). ` +
        'It must be the absolute path of a file that holds the passphrase.',
    );
  }
}
