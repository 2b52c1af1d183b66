import { STATUS_CODES } from "node:http";
import type { Decoder } from "../framing/codec.js";
import { parseEndpoint } from "../net/address.js";
import { explain } from "../net/explain.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Reason } from "../protocol/streams/reasons.js";
import { type Credentials, ProxyRefusal } from "./request.js";

const MAX_HEAD_BYTES = 16 * 1024;
const CR = 0x0d;
const LF = 0x0a;

const STATUSES: Partial<Record<Reason, number>> = {
  not_allowed: 403,
  timed_out: 504,
  stream_limit: 503,
  buffer_limit: 503,
  descriptor_limit: 503,
  lookup_limit: 503,
  shutting_down: 503,
  no_link: 503,
};

export const ESTABLISHED: Buffer = Buffer.from("HTTP/1.1 200 Connection established\r\n\r\n");

export interface ConnectRequest {
  endpoint: Endpoint;
  credentials: Credentials | undefined;
}

/** Reads one CONNECT request. Each connection needs its own, since it remembers how far it has looked. */
export function connectDecoder(): Decoder<ConnectRequest> {
  let scanned = 0;
  return {
    maxBufferedBytes: MAX_HEAD_BYTES,
    decode(buffer): ConnectRequest | undefined {
      const bytes = buffer.peek(Math.min(buffer.length, MAX_HEAD_BYTES));
      if (scanned === 0 && /^[^A-Za-z]/.test(bytes.toString("latin1", 0, 1))) throw malformed();
      for (let at = bytes.indexOf(LF, scanned); at !== -1; at = bytes.indexOf(LF, at + 1)) {
        const endsEmptyLine = bytes[bytes[at - 1] === CR ? at - 2 : at - 1] === LF;
        if (endsEmptyLine) return parseHead(buffer.take(at + 1).toString("latin1"));
      }
      scanned = bytes.length;
      if (scanned < MAX_HEAD_BYTES) return undefined;
      throw new ProxyRefusal(
        "bad_proxy_request",
        response(431, `The header is over ${MAX_HEAD_BYTES} bytes.`),
      );
    },
  };
}

export function failureResponse(reason: Reason): Buffer {
  return response(STATUSES[reason] ?? 502, `tunnel: ${explain(reason)}`);
}

export function passwordResponse(): Buffer {
  return response(
    407,
    "This proxy needs a user name and password.",
    'Proxy-Authenticate: Basic realm="tunnel"',
  );
}

export function timeoutResponse(): Buffer {
  return response(408, "The request did not arrive in time.");
}

function parseHead(head: string): ConnectRequest {
  const [, method, authority = ""] = /^([A-Za-z-]+) (\S+) HTTP\/1\.[01]\r?\n/.exec(head) ?? [];
  if (method === undefined) throw malformed();
  if (method !== "CONNECT") {
    const help = "This proxy speaks SOCKS5 and HTTP CONNECT only. With curl, add -p or use socks5h://.";
    throw new ProxyRefusal("bad_proxy_request", response(405, help, "Allow: CONNECT"));
  }
  if (!authority.includes(":")) throw malformed();
  try {
    return { endpoint: parseEndpoint(authority, ""), credentials: basicCredentials(head) };
  } catch {
    throw malformed();
  }
}

function basicCredentials(head: string): Credentials | undefined {
  const encoded = /\nproxy-authorization:[ \t]*basic +([\w+/=]+)/i.exec(head)?.[1];
  const decoded = Buffer.from(encoded ?? "", "base64");
  const colon = decoded.indexOf(":");
  return colon === -1
    ? undefined
    : { user: decoded.subarray(0, colon), password: decoded.subarray(colon + 1) };
}

function malformed(): ProxyRefusal {
  return new ProxyRefusal(
    "bad_proxy_request",
    response(400, "Expected CONNECT HOST:PORT HTTP/1.1, or SOCKS5."),
  );
}

function response(status: number, text: string, ...headers: string[]): Buffer {
  const lines = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    ...headers,
    "Content-Type: text/plain",
    `Content-Length: ${text.length + 1}`,
    "Connection: close",
    "",
    `${text}\n`,
  ];
  return Buffer.from(lines.join("\r\n"));
}
