import type { Decoder } from "../framing/codec.js";

// Just enough HTTP/1 for a listener that reads one request from a stranger. Node's server would parse all that is
// pipelined behind it, and what it does with a socket differs from one version to the next.

const LF = 0x0a;
const MAX_LINES = 256;
const REQUEST_LINE = /^([A-Za-z][\w-]*) +([^\0- ]+) +HTTP\/(\d\.\d)\r?$/;
const HEADER_LINE = /^([\w!#$%&'*+.^`|~-]+):([^\0\r]*)\r?$/;

export interface RequestHead {
  method: string;
  url: string;
  version: string;
  /** By lower-case name. The values of a name that repeats are joined with commas. */
  headers: Record<string, string>;
  /** How many bytes it took. */
  length: number;
}

export class BadRequest extends Error {
  override readonly name = "BadRequest";
  readonly status: "400 Bad Request" | "431 Request Header Fields Too Large";

  constructor(fault: "malformed" | "oversized") {
    super(`the request is ${fault}`);
    this.status = fault === "malformed" ? "400 Bad Request" : "431 Request Header Fields Too Large";
  }
}

/**
 * Finds the head of one request. Call it with all that has arrived, each time that more has: it goes on from where it
 * stopped, so the cost is linear.
 */
export function headScanner(maxBytes: number): (arrived: Buffer) => RequestHead | undefined {
  let head: RequestHead | undefined;
  let [lineStart, scanned, lines] = [0, 0, 0];
  return (arrived) => {
    const bytes = arrived.subarray(0, maxBytes);
    if (scanned === 0 && /^[^A-Za-z\r\n]/.test(bytes.toString("latin1", 0, 1)))
      throw new BadRequest("malformed");
    for (let end = bytes.indexOf(LF, scanned); end !== -1; end = bytes.indexOf(LF, lineStart)) {
      if (++lines > MAX_LINES) throw new BadRequest("oversized");
      const line = bytes.toString("latin1", lineStart, end);
      lineStart = end + 1;
      if (line === "" || line === "\r") {
        if (head) return { ...head, length: lineStart };
      } else if (head) {
        addHeader(head, line);
      } else {
        head = parseRequestLine(line);
      }
    }
    scanned = bytes.length;
    if (scanned === maxBytes) throw new BadRequest("oversized");
    return undefined;
  };
}

/** Takes the head of one request from the buffer. */
export function headDecoder(maxBytes: number): Decoder<RequestHead> {
  const scan = headScanner(maxBytes);
  return {
    decode(buffer): RequestHead | undefined {
      const head = scan(buffer.peek());
      if (head) buffer.skip(head.length);
      return head;
    },
  };
}

/** A whole response, behind which the connection closes. */
export function lastResponse(
  status: string,
  body: string,
  { method = "GET", headers = {} }: { method?: string; headers?: Record<string, string> } = {},
): string {
  const all = {
    "Content-Type": "text/plain",
    "Content-Length": Buffer.byteLength(body),
    Connection: "close",
    ...headers,
  };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  return `HTTP/1.1 ${status}\r\n${lines.join("")}\r\n${method === "HEAD" ? "" : body}`;
}

function parseRequestLine(line: string): RequestHead {
  const [, method, url = "", version = ""] = REQUEST_LINE.exec(line) ?? [];
  if (method === undefined) throw new BadRequest("malformed");
  return { method, url, version, headers: Object.create(null), length: 0 };
}

function addHeader({ headers }: RequestHead, line: string): void {
  const [, sentName, value = ""] = HEADER_LINE.exec(line) ?? [];
  if (sentName === undefined) throw new BadRequest("malformed");
  const name = sentName.toLowerCase();
  headers[name] = name in headers ? `${headers[name]}, ${value.trim()}` : value.trim();
}
