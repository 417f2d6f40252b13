// Electron and its tools ask for a newer Node than the firewall does, and npm warns of each one in
// five lines. The daemon, the commands and the window run none of them, so one line says as much.

const WARNING = 'npm warn EBADENGINE ';
const OF_ELECTRON = /package: '(electron@|@electron(-internal)?\/|node-abi@)/;

/** Yields npm's lines, with one note in place of Electron's engine warnings. Other warnings stay. */
export async function* summarizeElectronWarnings(lines) {
  let held = [];
  let isNoted = false;
  for await (const line of lines) {
    const isWarning = line.startsWith(WARNING);
    held.push(line);
    if (isWarning && line !== `${WARNING}}`) {
      continue;
    }
    const text = held.join('\n');
    if (!isWarning || !OF_ELECTRON.test(text)) {
      yield* held;
    } else if (!isNoted) {
      isNoted = true;
      const [, required] = /required: .*node: '(.*?)'/.exec(text) ?? [];
      yield `Electron asks for Node ${required}. Only the desktop app uses it; the rest runs on this Node.`;
    }
    held = [];
  }
  yield* held;
}
