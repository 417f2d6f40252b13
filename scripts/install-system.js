// Installs the system packages that the tests use: a keyring, a browser and notifiers. Where it may
// not, it says what to install and goes on: each test that lacks a tool is skipped, or fails in CI.
import { spawnSync } from 'node:child_process';

const PACKAGES = [
  'chromium',
  'dbus',
  'fonts-inter',
  'gnome-keyring',
  'libglib2.0-bin',
  'libnotify-bin',
  'libsecret-1-0',
  'libsecret-tools',
  'openssl',
  'python3-dbusmock',
];

function isInstalled(name) {
  const { stdout } = spawnSync('dpkg-query', [
    '--show',
    '--showformat=${db:Status-Status}\n',
    name,
  ]);
  return /^installed$/m.test(stdout);
}

function aptGet(...args) {
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  const options = { env, stdio: ['ignore', 'inherit', 'inherit'] };
  return (
    spawnSync('apt-get', ['-q', '-o', 'DPkg::Lock::Timeout=120', ...args], options).status === 0
  );
}

function install(names) {
  return aptGet('install', '--yes', '--no-install-recommends', ...names);
}

function installOnDebian() {
  const missing = () => PACKAGES.filter((name) => !isInstalled(name));
  if (missing().length > 0 && process.getuid() === 0) {
    aptGet('update');
    if (!install(missing())) {
      // A package that this release lacks must not cost the others.
      missing().forEach((name) => install([name]));
    }
  }
  if (missing().length > 0) {
    console.error(`Some tests need packages. Run: sudo apt-get install ${missing().join(' ')}`);
  }
}

if (process.platform !== 'linux') {
  console.error('Some tests need Chrome or Chromium, and openssl. The keyring tests need Linux.');
} else if (spawnSync('dpkg-query', ['--version']).status === 0) {
  installOnDebian();
} else {
  console.error(`Some tests need what Debian packages as: ${PACKAGES.join(' ')}`);
}
