/** What a person is told when the system keychain fails. */
import { KeychainError } from './keychain.js';

const USE_A_FILE =
  'To keep secrets in an encrypted file instead, put "keychain: file" in the config and ' +
  'give the daemon a passphrase in MCP_FIREWALL_PASSPHRASE or MCP_FIREWALL_PASSPHRASE_FILE.';

const UNLOCK = 'Unlock it and try again.';

/** keytar passes on no error codes, only these words of libsecret, GLib and macOS. */
const KNOWN_FAULTS = [
  {
    words: /\blocked\b|prompt (was )?dismissed|user cancel|interaction is not allowed/i,
    cause: 'The system keychain is locked',
    fix: UNLOCK,
  },
  {
    words: /autolaunch|dbus-launch|machine-id|transport|could not connect|connection is closed/i,
    cause: 'There is no system keychain: no D-Bus session bus can be reached',
    fix: `Start the firewall from a desktop session. ${USE_A_FILE}`,
  },
  {
    words: /org\.freedesktop\.secrets/,
    cause: 'There is no system keychain: no Secret Service answers on the session bus',
    fix: `Install and start one, such as gnome-keyring. ${USE_A_FILE}`,
  },
  {
    words:
      /\/org\/freedesktop\/secrets\/(collection|aliases)|keychain (could not|cannot) be found/i,
    cause: 'The system keychain has no default keyring',
    fix: `Create one in your desktop's password manager. ${USE_A_FILE}`,
  },
];

export function explainKeychainError(detail: string): KeychainError {
  const { cause, fix } = KNOWN_FAULTS.find(({ words }) => words.test(detail)) ?? {
    cause: 'The system keychain failed',
    fix: `Check that it is unlocked and that ${process.execPath} may use it. ${USE_A_FILE}`,
  };
  return new KeychainError(`${cause} (${detail.trim()}). ${fix}`);
}

export function keytarNotLoadedError(): KeychainError {
  const fix =
    process.platform === 'linux'
      ? 'Install libsecret (libsecret-1-0 on Debian and Ubuntu).'
      : 'Install the firewall again.';
  return new KeychainError(
    `There is no system keychain: its library, keytar, cannot be loaded. ${fix} ${USE_A_FILE}`,
  );
}

export function keychainTimeoutError(): KeychainError {
  return new KeychainError(
    `The system keychain did not answer in time, and may be waiting at a prompt. ${UNLOCK}`,
  );
}

export function keytarCrashedError(detail: string): KeychainError {
  return new KeychainError(
    `The process that talks to the system keychain failed (${detail}). Try again. ${USE_A_FILE}`,
  );
}
