/** About what a Buffer costs besides its bytes. */
export const PIECE_COST = 256;

const FINAL = 0x80;
const CONTROL = 0x08;
const MASKED = 0x80;

/**
 * Weighs the WebSocket message that `ws` is still gathering, which it does not disclose. This only
 * steps from one frame's header to the next: whether the frames are valid is for `ws` to say.
 */
export class UnfinishedMessage {
  /** The payload so far, and a cost for each fragment and each read in which it came. */
  size = 0;
  /** Whether the last step ended a message or a control frame. */
  completed = false;
  #firstByte = 0;
  /** Positions in the current frame's header. */
  #at = 0;
  #lengthEnd = 0;
  #headerEnd = 2;
  #payloadLeft = 0;

  /** Whether `ws` holds nothing, not even part of a header. */
  get empty(): boolean {
    return this.size === 0 && this.#at === 0;
  }

  /** Takes bytes from `start` to the end of the current frame or of `bytes`, and returns that end. */
  step(bytes: Buffer, start: number): number {
    let at = start;
    while (this.#at < this.#headerEnd && at < bytes.length) this.#readHeader(bytes[at++] as number);
    const taken = Math.min(this.#payloadLeft, bytes.length - at);
    this.#payloadLeft -= taken;
    if (!(this.#firstByte & CONTROL)) this.size += taken;
    const whole = this.#at === this.#headerEnd && this.#payloadLeft === 0;
    this.completed = whole && (this.#firstByte & FINAL) !== 0;
    if (whole) this.#endFrame();
    else if (this.size > 0) this.size += PIECE_COST;
    return at + taken;
  }

  #readHeader(byte: number): void {
    const at = this.#at++;
    if (at === 0) {
      this.#firstByte = byte;
    } else if (at === 1) {
      const length = byte & ~MASKED;
      this.#payloadLeft = length < 126 ? length : 0;
      this.#lengthEnd = length < 126 ? 2 : length === 126 ? 4 : 10;
      this.#headerEnd = this.#lengthEnd + (byte & MASKED ? 4 : 0);
    } else if (at < this.#lengthEnd) {
      this.#payloadLeft = this.#payloadLeft * 256 + byte;
    }
  }

  #endFrame(): void {
    this.#at = 0;
    if (this.#firstByte & CONTROL) return;
    this.size = this.#firstByte & FINAL ? 0 : this.size + PIECE_COST;
  }
}
