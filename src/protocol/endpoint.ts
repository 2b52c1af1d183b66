import { ProtocolError } from "./errors.js";
import { type FieldReader, uint } from "./fields.js";

/** A name or an IP address, and a port. */
export interface Endpoint {
  host: string;
  port: number;
}

/** The two ends of a connection that was accepted. */
export interface Origin {
  source: Endpoint;
  destination: Endpoint;
}

/** Names and hosts on the wire are up to 255 printable ASCII characters, so a peer's text stays text. */
function isWireText(text: string): boolean {
  return /^[!-~]{0,255}$/.test(text);
}

export function encodeText(text: string): Buffer {
  if (!isWireText(text)) throw new RangeError("a name must be at most 255 printable ASCII characters");
  return Buffer.from(String.fromCharCode(text.length) + text, "latin1");
}

export function readText(fields: FieldReader): string {
  const text = fields.vector(1).toString("latin1");
  if (!isWireText(text)) throw new ProtocolError("a name is not printable ASCII");
  return text;
}

export function encodeEndpoint({ host, port }: Endpoint): Buffer {
  return Buffer.concat([encodeText(host), uint(2, port)]);
}

export function readEndpoint(fields: FieldReader): Endpoint {
  return { host: readText(fields), port: fields.uint(2) };
}
