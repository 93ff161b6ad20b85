// Writes the few ASN.1 types that a certificate needs, in the DER encoding (X.690).

/** A value with its tag and length. */
export function tagged(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const digits: number[] = [];
  for (let rest = content.length; rest > 0; rest >>= 8) digits.unshift(rest & 0xff);
  const length = content.length < 0x80 ? [content.length] : [0x80 | digits.length, ...digits];
  return Buffer.concat([Buffer.from([tag, ...length]), content]);
}

export const TRUE = tagged(0x01, Buffer.from([0xff]));

/** `bytes` is the number in two's complement, with no needless leading byte. */
export const integer = (...bytes: number[]): Buffer => tagged(0x02, Buffer.from(bytes));
export const bitString = (bytes: Buffer): Buffer => tagged(0x03, Buffer.from([0]), bytes);
export const octetString = (bytes: Buffer): Buffer => tagged(0x04, bytes);
export const utf8String = (text: string): Buffer => tagged(0x0c, Buffer.from(text));
export const sequence = (...items: Buffer[]): Buffer => tagged(0x30, ...items);
export const set = (item: Buffer): Buffer => tagged(0x31, item);

/** An object identifier, from its dotted form. */
export function oid(dotted: string): Buffer {
  const [first = 0, second = 0, ...others] = dotted.split('.').map(Number);
  const bytes = [40 * first + second, ...others].flatMap((arc) => {
    const digits = [arc & 0x7f];
    for (let rest = arc >> 7; rest > 0; rest >>= 7) digits.unshift(0x80 | (rest & 0x7f));
    return digits;
  });
  return tagged(0x06, Buffer.from(bytes));
}
