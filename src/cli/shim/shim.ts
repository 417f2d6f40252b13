import type { Home } from '../../home/home.js';
import { connectAgent, type Introduction } from './connect.js';

/** Pipes an agent's stdio to the daemon. */
export async function runShim(home: Home, introduction: Introduction): Promise<void> {
  const socket = await connectAgent(home, introduction);
  process.stdin.pipe(socket).pipe(process.stdout);
  await new Promise((resolve) => socket.on('close', resolve));
  process.stdin.destroy();
}
