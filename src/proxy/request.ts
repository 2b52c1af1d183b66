import { domainToASCII } from "node:url";
import { isHost } from "../net/address.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Reason } from "../protocol/streams/reasons.js";

export type Command = "connect" | "bind" | "udp";

export interface Credentials {
  user: Buffer;
  password: Buffer;
}

export type Authorize = (credentials: Credentials) => boolean;

/** What an application asks of the proxy port, and how to answer in the protocol that it used. */
export interface ProxyRequest {
  command: Command;
  endpoint: Endpoint;
  success(bound: Endpoint): Buffer;
  failure(reason: Reason): Buffer;
}

export type ProxyRefusalReason = "bad_proxy_request" | "bad_proxy_password" | "proxy_timeout";

/**
 * The proxy port turns an application away, with `reply` as its last word if its protocol has one. There is
 * no `reason` if the application did nothing wrong.
 */
export class ProxyRefusal extends Error {
  override readonly name = "ProxyRefusal";
  readonly reason: ProxyRefusalReason | undefined;
  readonly reply: Buffer | undefined;

  constructor(reason: ProxyRefusalReason | undefined, reply: Buffer | undefined) {
    super(reason);
    this.reason = reason;
    this.reply = reply;
  }
}

/**
 * A host from the bytes that a client sent, given as Latin-1. Some put an IPv6 address in brackets, count the
 * zero byte behind a name, or leave an international name in UTF-8.
 */
export function parseHost(sent: string): string | undefined {
  const text = (sent.endsWith("\0") ? sent.slice(0, -1) : sent).replace(/^\[(.*)\]$/, "$1");
  const international = /[\x80-\xff]/.test(text) && /^[\w.\x80-\xff-]+$/.test(text);
  const host = international ? domainToASCII(Buffer.from(text, "latin1").toString()) : text;
  return isHost(host) ? host : undefined;
}

/** `HOST:PORT`. Where the port must be there, it is the last part, so an IPv6 address needs no brackets. */
export function parseAuthority(text: string, defaultPort?: number): Endpoint | undefined {
  const shape = defaultPort === undefined ? /^(.+):(\d{1,5})\/?$/ : /^(\[.*\]|[^:]+)(?::(\d{0,5}))?$/;
  const [, sent = "", digits] = shape.exec(text) ?? [];
  const host = parseHost(sent);
  const port = digits ? Number(digits) : defaultPort;
  return host === undefined || port === undefined || port > 65_535 ? undefined : { host, port };
}
