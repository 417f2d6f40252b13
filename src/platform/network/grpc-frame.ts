/** A flag for compression, and the length. */
const PREFIX_BYTES = 5;

export function encodeGrpcFrame(message: Uint8Array): Buffer {
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

export function decodeGrpcFrame(body: Buffer): Uint8Array {
  const length = body.length - PREFIX_BYTES;
  if (length < 0 || body[0] !== 0 || body.readUInt32BE(1) !== length) {
    throw new Error('its reply is not one uncompressed gRPC message');
  }
  return body.subarray(PREFIX_BYTES);
}
