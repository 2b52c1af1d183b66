import type { Endpoint } from "../protocol/endpoint.js";
import type { Reason } from "../protocol/streams/reasons.js";

export type Command = "connect" | "bind" | "udp";

export interface Credentials {
  user: Buffer;
  password: Buffer;
}

/** What an application asks of the proxy port, and how to answer in the protocol that it used. */
export interface ProxyRequest {
  command: Command;
  endpoint: Endpoint;
  success(bound: Endpoint): Buffer;
  failure(reason: Reason): Buffer;
}

export type ProxyRefusalReason = "bad_proxy_request" | "bad_proxy_password" | "proxy_timeout";

/** The proxy port turns an application away, with `reply` as its last word. */
export class ProxyRefusal extends Error {
  override readonly name = "ProxyRefusal";
  readonly reason: ProxyRefusalReason;
  readonly reply: Buffer;

  constructor(reason: ProxyRefusalReason, reply: Buffer) {
    super(reason);
    this.reason = reason;
    this.reply = reply;
  }
}
