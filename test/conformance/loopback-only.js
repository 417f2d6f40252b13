// Preloaded into the suite, whose mock servers name no host and so would listen on every interface.
// Passing one to `listen` would make it asynchronous, and the suite reads its port at once.
import { Server } from 'node:net';

const bind = Server.prototype._listen2;
if (!bind) {
  throw new Error("This Node has no _listen2, so the suite's servers cannot be kept to loopback.");
}

Server.prototype._listen2 = function (address, port, family, ...rest) {
  const isEverywhere = !address && port >= 0;
  return bind.call(
    this,
    ...(isEverywhere ? ['127.0.0.1', port, 4] : [address, port, family]),
    ...rest,
  );
};
