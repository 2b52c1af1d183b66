import type { Decoder } from "../framing/codec.js";
import { BadRequest, headScanner, lastResponse } from "../net/http-head.js";
import { clientHelloScanner, HANDSHAKE_RECORD } from "./client-hello.js";

/** Browsers can send tens of kilobytes of cookies. */
const MAX_HEAD_BYTES = 64 * 1024;
const MAX_NAME_LENGTH = 253;

const ALERT = { decodeError: 50, internalError: 80, unrecognizedName: 112 };

/** What a visitor to a site port asks for. */
export interface Visit {
  scheme: "http" | "https";
  /** In lower case, without a port or a final dot. Absent if it sent none, or something that is no host name. */
  name: string | undefined;
}

/** Reads a TLS ClientHello or the head of an HTTP request, and leaves every byte in the buffer. One for each visitor. */
export function visitDecoder(): Decoder<Visit> {
  const [scanHello, scanHead] = [clientHelloScanner(), headScanner(MAX_HEAD_BYTES)];
  return {
    decode(buffer): Visit | undefined {
      const arrived = buffer.peek();
      if (arrived[0] === HANDSHAKE_RECORD) {
        const hello = scanHello(arrived);
        return hello && { scheme: "https", name: siteName(hello.serverName) };
      }
      const head = scanHead(arrived);
      return head && { scheme: "http", name: siteName(head.headers.host) };
    },
  };
}

/** Two Host lines are joined by a comma, so they make no name. */
function siteName(sent = ""): string | undefined {
  const name = sent.replace(/\.?(:\d{0,5})?$/, "");
  return name.length <= MAX_NAME_LENGTH && /^[\w-]+(\.[\w-]+)*$/.test(name) ? name.toLowerCase() : undefined;
}

/** The last word for a visitor whose name has no site, or whose site's client is away. It echoes nothing. */
export function refusalOf({ scheme }: Visit, why: "unknown" | "away"): Buffer | string {
  if (scheme === "https") return alert(why === "unknown" ? ALERT.unrecognizedName : ALERT.internalError);
  return why === "unknown"
    ? lastResponse("404 Not Found", "No such site.\n")
    : lastResponse("502 Bad Gateway", "The site cannot be reached.\n");
}

/** The last word for a visitor, given what `visitDecoder` threw. */
export function complaintAbout(error: unknown): Buffer | string {
  return error instanceof BadRequest ? lastResponse(error.status, "") : alert(ALERT.decodeError);
}

function alert(description: number): Buffer {
  const [record, fatal] = [21, 2];
  return Buffer.of(record, 3, 3, 0, 2, fatal, description);
}
