// The streams that the device carries on to their service over TLS. A proxy needs to know this, to
// tell the service the truth about its own connection.
const streams = new WeakSet<object>();

export function markTls(stream: object): void {
  streams.add(stream);
}

export function usesTls(stream: object): boolean {
  return streams.has(stream);
}
