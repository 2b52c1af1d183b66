import { explain } from "../net/explain.js";
import type { Reason } from "../protocol/streams/reasons.js";
import { ProxyRefusal } from "./request.js";

// What the proxy port itself says in HTTP.

/** For requests and responses alike. A Kerberos token alone can take 48 kB. */
export const MAX_HEAD_BYTES: number = 64 * 1024;
export const ESTABLISHED: Buffer = Buffer.from("HTTP/1.1 200 Connection established\r\n\r\n");

const PHRASES = {
  200: "OK",
  400: "Bad Request",
  403: "Forbidden",
  407: "Proxy Authentication Required",
  408: "Request Timeout",
  431: "Request Header Fields Too Large",
  501: "Not Implemented",
  502: "Bad Gateway",
  503: "Service Unavailable",
  504: "Gateway Timeout",
} as const;

type Status = keyof typeof PHRASES;
export type Header = [name: string, value: string];

const STATUSES: Partial<Record<Reason, Status>> = {
  not_allowed: 403,
  timed_out: 504,
  stream_limit: 503,
  buffer_limit: 503,
  descriptor_limit: 503,
  lookup_limit: 503,
  shutting_down: 503,
  no_link: 503,
};

export interface Reply {
  status: Status;
  headers: Header[];
  body: Buffer;
}

export function reply(status: Status, text: string, ...headers: Header[]): Reply {
  return { status, headers: [...headers, ["Content-Type", "text/plain"]], body: Buffer.from(`${text}\n`) };
}

export function failureReply(reason: Reason): Reply {
  return reply(STATUSES[reason] ?? 502, `tunnel: ${explain(reason)}`);
}

export function replyHead({ status, headers, body }: Reply, keepAlive: boolean): Buffer {
  const length: Header = ["Content-Length", `${body.length}`];
  return encodeHead(`HTTP/1.1 ${status} ${PHRASES[status]}`, [
    ...headers,
    length,
    connectionField(keepAlive),
  ]);
}

/** A reply that is the last thing on its connection. */
export function lastReply(reply: Reply): Buffer {
  return Buffer.concat([replyHead(reply, false), reply.body]);
}

export function connectionField(keepAlive: boolean): Header {
  return ["Connection", keepAlive ? "keep-alive" : "close"];
}

export function encodeHead(firstLine: string, headers: Header[]): Buffer {
  const lines = headers.map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.from(`${firstLine}\r\n${lines.join("")}\r\n`, "latin1");
}

export function badRequest(status: Status, text: string): ProxyRefusal {
  return new ProxyRefusal("bad_proxy_request", lastReply(reply(status, text)));
}

export function malformed(): ProxyRefusal {
  return badRequest(400, "Expected CONNECT HOST:PORT HTTP/1.1, a request for an http:// URL, or SOCKS.");
}

export function oversized(): ProxyRefusal {
  return badRequest(431, `The header is over ${MAX_HEAD_BYTES} bytes, or has too many fields.`);
}
