/** Certificates made with `openssl`, in a folder that goes when the test ends. */
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** `cert` and `key` are PEM, named as `https.createServer` takes them. */
export interface Certificate {
  readonly cert: string;
  readonly key: string;
  readonly certFile: string;
  readonly keyFile: string;
}

export class Authority {
  /** The authority's own certificate, as PEM and as a file. */
  readonly cert: string;
  readonly certFile: string;
  private readonly directory = mkdtempSync(join(tmpdir(), 'mcpfw-ca-'));
  private readonly keyFile: string;

  constructor(name = 'Test authority') {
    onTestFinished(() => rmSync(this.directory, { recursive: true, force: true }));
    const extensions = ['basicConstraints = critical, CA:true', 'keyUsage = critical, keyCertSign'];
    const own = this.sign(name, extensions, (keyFile) => ['-signkey', keyFile]);
    this.cert = own.cert;
    this.certFile = own.certFile;
    this.keyFile = own.keyFile;
  }

  /** For these host names and addresses; by default, for loopback. */
  server(hosts = ['localhost', '127.0.0.1']): Certificate {
    const names = hosts.map((host) => `${isIP(host) ? 'IP' : 'DNS'}:${host}`).join(', ');
    return this.issue('Test server', [
      `subjectAltName = ${names}`,
      'extendedKeyUsage = serverAuth',
    ]);
  }

  client(commonName = 'Test client'): Certificate {
    return this.issue(commonName, ['extendedKeyUsage = clientAuth']);
  }

  private issue(name: string, extensions: string[]): Certificate {
    return this.sign(name, extensions, () => ['-CA', this.certFile, '-CAkey', this.keyFile]);
  }

  /** Keeps to the options that macOS's LibreSSL has too. */
  private sign(
    name: string,
    extensions: string[],
    signer: (keyFile: string) => string[],
  ): Certificate {
    const serial = randomBytes(8).toString('hex');
    const file = (ending: string) => join(this.directory, `${serial}.${ending}`);
    const [config, keyFile, certFile] = [file('cnf'), file('key'), file('pem')];
    const subject = ['[req]', 'prompt = no', 'distinguished_name = dn', '[dn]', `CN = ${name}`];
    writeFileSync(config, [...subject, '[extensions]', ...extensions, ''].join('\n'));

    openssl(['ecparam', '-name', 'prime256v1', '-genkey', '-noout', '-out', keyFile]);
    const request = openssl(['req', '-new', '-config', config, '-key', keyFile]);
    const terms = ['-sha256', '-days', '2', '-set_serial', `0x${serial}`];
    const extras = ['-extfile', config, '-extensions', 'extensions'];
    openssl(['x509', '-req', ...signer(keyFile), ...terms, ...extras, '-out', certFile], request);

    const [cert, key] = [readFileSync(certFile, 'utf8'), readFileSync(keyFile, 'utf8')];
    return { cert, key, certFile, keyFile };
  }
}

function openssl(args: string[], input?: Buffer): Buffer {
  return execFileSync('openssl', args, { input, stdio: 'pipe' });
}
