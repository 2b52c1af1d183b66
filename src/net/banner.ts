import { FinalError, TunnelError } from "../errors.js";

/** Enough for every signature below. */
const KEPT_BYTES = 64;
/** How long a close may take beyond two round trips and still be a reaction to the hello, in milliseconds. */
const PROMPT = 200;

/** A hello looks random, so each signature is long enough that none matches by chance more than once in 2^40. */
const SIGNATURES: [signature: RegExp, protocol: string, remedy: string][] = [
  [/^SSH-[12]\./, "SSH", "check the port"],
  [/^(HTTP\/[12]|<!doctype|<html>)/i, "HTTP", "check the port, or write the remote as ws:// or wss://"],
  // biome-ignore lint/suspicious/noControlCharactersInRegex: this is the header of a TLS alert
  [/^\x15\x03[\x00-\x04]\x00\x02[\x01\x02]/, "TLS", "check the port, or write the remote as wss://"],
  [/^([ -~]{32}|[ -~]{8,}\r\n$)/, "some protocol of text", "check the port"],
];

/** What a peer speaks, if its first bytes show it. Its own text is never passed on. */
export function recognise(start: string): { protocol: string; remedy: string } | undefined {
  const found = SIGNATURES.find(([signature]) => signature.test(start));
  return found && { protocol: found[1], remedy: found[2] };
}

/** Tells from the first bytes of a remote that it is no tunnel server, so that the key is not blamed. */
export class Banner {
  readonly #promptUntil: number;
  #start = "";

  /** `roundTrip` is an upper bound, in milliseconds. */
  constructor(roundTrip: number) {
    this.#promptUntil = performance.now() + 2 * roundTrip + PROMPT;
  }

  /** True once the bytes are known to be another protocol's. */
  hear(bytes: Buffer): boolean {
    if (this.#start.length >= KEPT_BYTES) return false;
    this.#start += bytes.toString("latin1", 0, KEPT_BYTES);
    return recognise(this.#start) !== undefined;
  }

  /** What to say of a connection that ends now. A server with another key would have waited in silence. */
  verdict(): TunnelError | undefined {
    const foreign = recognise(this.#start);
    if (foreign) {
      const { protocol, remedy } = foreign;
      return new FinalError("NO_ANSWER", `it answers as ${protocol}, not as a tunnel server (${remedy})`);
    }
    if (this.#start !== "" || performance.now() > this.#promptUntil) return undefined;
    return new TunnelError(
      "NO_ANSWER",
      "no answer to the handshake: it hung up at once, as a TLS port does, or a balancer with no server behind it (check the port, or write the remote as wss://)",
    );
  }
}
