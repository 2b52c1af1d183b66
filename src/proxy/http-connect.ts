import type { Decoder } from "../framing/codec.js";
import type { Endpoint } from "../protocol/endpoint.js";
import {
  ESTABLISHED,
  failureReply,
  lastReply,
  MAX_HEAD_BYTES,
  malformed,
  oversized,
  reply,
} from "./http-replies.js";
import {
  type Authorize,
  type Credentials,
  ProxyRefusal,
  type ProxyRequest,
  parseAuthority,
} from "./request.js";

const CR = 0x0d;
const LF = 0x0a;

export interface ConnectHead {
  endpoint: Endpoint;
  /** The value of Proxy-Authorization. */
  authorization: string | undefined;
}

/**
 * Reads the head of a connection's first request, if that is a CONNECT. Any other is "plain", and is left in
 * the buffer. Each connection needs its own decoder, since it remembers how far it has looked.
 */
export function connectDecoder(): Decoder<ConnectHead | "plain"> {
  let scanned = 0;
  return {
    maxBufferedBytes: MAX_HEAD_BYTES,
    decode(buffer): ConnectHead | "plain" | undefined {
      const bytes = buffer.peek(Math.min(buffer.length, MAX_HEAD_BYTES));
      if (scanned === 0 && /^[^A-Za-z\r\n]/.test(bytes.toString("latin1", 0, 1))) throw malformed();
      for (let at = bytes.indexOf(LF, scanned); at !== -1; at = bytes.indexOf(LF, at + 1)) {
        const endsEmptyLine = bytes[bytes[at - 1] === CR ? at - 2 : at - 1] === LF;
        if (!endsEmptyLine) continue;
        const head = parseHead(bytes.toString("latin1", 0, at + 1));
        if (head !== "plain") buffer.skip(at + 1);
        return head;
      }
      scanned = bytes.length;
      if (scanned < MAX_HEAD_BYTES) return undefined;
      throw oversized();
    },
  };
}

export function connectRequest(endpoint: Endpoint): ProxyRequest {
  return {
    command: "connect",
    endpoint,
    success: () => ESTABLISHED,
    failure: (reason) => lastReply(failureReply(reason)),
  };
}

/** The refusal for a request with this Proxy-Authorization, unless it may pass. */
export function challenge(
  authorize: Authorize | undefined,
  authorization: string | undefined,
): ProxyRefusal | undefined {
  const credentials = basicCredentials(authorization ?? "");
  if (authorize === undefined || (credentials && authorize(credentials))) return undefined;
  const text = "This proxy needs a user name and password.";
  const answer = lastReply(reply(407, text, ["Proxy-Authenticate", 'Basic realm="tunnel"']));
  // A browser sends no password until it has been asked for one, so that is no fault.
  return new ProxyRefusal(authorization === undefined ? undefined : "bad_proxy_password", answer);
}

function parseHead(head: string): ConnectHead | "plain" {
  const [, method, target = ""] = /^(?:\r?\n)?([A-Za-z-]+) +(\S+) +HTTP\/1\.[01] *\r?\n/.exec(head) ?? [];
  if (method === undefined) throw malformed();
  if (method.toUpperCase() !== "CONNECT") return "plain";
  const endpoint = parseAuthority(target);
  if (endpoint === undefined) throw malformed();
  return { endpoint, authorization: /\nproxy-authorization:[ \t]*([^\r\n]*)/i.exec(head)?.[1] };
}

function basicCredentials(authorization: string): Credentials | undefined {
  const decoded = Buffer.from(/^basic +([\w+/=]+)/i.exec(authorization)?.[1] ?? "", "base64");
  const colon = decoded.indexOf(":");
  return colon === -1
    ? undefined
    : { user: decoded.subarray(0, colon), password: decoded.subarray(colon + 1) };
}
