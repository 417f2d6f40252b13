import { connect, type Socket } from 'node:net';
import { readDaemonAddress } from '../../platform/home/address.js';
import type { HomePaths } from '../../platform/home/home.js';
import { NoAnswerError } from '../../platform/home/no-answer.js';
import type { ShimHello, ShimAck } from '../../proxy/wire/shim-hello.js';

/** The server that a shim asks for, and the agent and folder that it reports. */
export type ShimTarget = Omit<ShimHello, 'key'>;

export type DaemonSocket = Socket & Pick<ShimAck, 'maxRequestBytes'>;

const ACK_TIMEOUT_MS = 30_000;

/** Returns a paused socket that carries MCP, one message a line. Starts the daemon if none runs. */
export async function connectOrStartDaemon(
  home: HomePaths,
  target: ShimTarget,
): Promise<DaemonSocket> {
  const running = await connectToRunningDaemon(home, target);
  if (running) {
    return running;
  }
  const { startDaemon } = await import('../daemon/start.js');
  await startDaemon(home);
  const started = await connectToRunningDaemon(home, target);
  if (!started) {
    throw new Error(`The daemon started but does not answer. See ${home.logFile}.`);
  }
  return started;
}

/** Resolves with nothing if no daemon answers, and rejects if one answers with a refusal. */
export function connectToRunningDaemon(
  home: HomePaths,
  target: ShimTarget,
): Promise<DaemonSocket | undefined> {
  const address = readDaemonAddress(home);
  if (!address) {
    return Promise.resolve(undefined);
  }
  const hello: ShimHello = { key: address.agentKey, ...target };
  const socket = connect(address.agentSocket);
  socket.write(`${JSON.stringify(hello)}\n`);

  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      reject(new NoAnswerError(address.pid, 'timeout'));
      socket.destroy();
    }, ACK_TIMEOUT_MS).unref();
    let received = Buffer.alloc(0);
    const onData = (chunk: Buffer): void => {
      received = Buffer.concat([received, chunk]);
      const newline = received.indexOf('\n');
      if (newline === -1) {
        return;
      }
      clearTimeout(timer);
      socket
        .off('data', onData)
        .pause()
        .unshift(received.subarray(newline + 1));
      // The cast holds because only our own daemon listens on this socket.
      const { error, maxRequestBytes } = JSON.parse(
        received.toString('utf8', 0, newline),
      ) as ShimAck;
      if (error === undefined) {
        resolve(Object.assign(socket, { maxRequestBytes }));
      } else {
        socket.destroy();
        reject(new Error(error));
      }
    };
    socket.on('data', onData);
    socket.on('error', () => resolve(undefined));
    socket.on('close', () => resolve(undefined));
  });
}
