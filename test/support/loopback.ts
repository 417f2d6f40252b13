import { once } from 'node:events';
import type { AddressInfo, Server, Socket } from 'node:net';
import { onTestFinished } from 'vitest';

export interface Listening {
  readonly port: number;
  /** Cuts every connection, and refuses new ones until `resume`. */
  halt(): Promise<void>;
  resume(): Promise<void>;
}

/** Listens on a free loopback port until the test ends. */
export async function listen(server: Server): Promise<Listening> {
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => {
    sockets.add(socket.on('error', () => undefined).on('close', () => sockets.delete(socket)));
  });
  const halt = async () => {
    sockets.forEach((socket) => socket.destroy());
    await new Promise((resolve) => server.close(resolve));
  };
  onTestFinished(halt);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  const resume = async () => void (await once(server.listen(port, '127.0.0.1'), 'listening'));
  return { port, halt, resume };
}
