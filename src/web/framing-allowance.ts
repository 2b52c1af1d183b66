/** Covers a message that is under way, a TLS record, and what Node has read ahead. */
const BURST_BYTES = 256 * 1024;
/** For the pings of gateways. */
const BYTES_PER_MS = 16;
/** A message costs as much as this many bytes of framing, for the call that it takes. */
const MESSAGE_BYTES = 64;
/** Our smallest chunk, alone in a message under TLS with the longest padding, has under 0.3 of its size as framing. */
const BYTES_PER_PAYLOAD_BYTE = 1.5;

/**
 * Bounds the frames and TLS records of a peer that carry little or nothing. Each costs time to parse, and no window
 * counts it, so a flood of them would hold up every other link. A token bucket, which payload and time fill.
 */
export class FramingAllowance {
  #left = BURST_BYTES;
  #bytesRead: number;
  #settledAt: number;

  constructor(bytesRead: number, now: number) {
    this.#bytesRead = bytesRead;
    this.#settledAt = now;
  }

  /** A ping or a pong has no payload. */
  countMessage(payloadBytes: number): void {
    this.#left += payloadBytes * BYTES_PER_PAYLOAD_BYTE - MESSAGE_BYTES;
  }

  /** Charges what the socket has read since the last call. False if the allowance is spent. */
  settle(bytesRead: number, now: number): boolean {
    const earned = (now - this.#settledAt) * BYTES_PER_MS;
    const cost = bytesRead - this.#bytesRead;
    this.#left = Math.min(BURST_BYTES, this.#left + Math.min(earned, BURST_BYTES) - cost);
    this.#bytesRead = bytesRead;
    this.#settledAt = now;
    return this.#left >= 0;
  }
}
