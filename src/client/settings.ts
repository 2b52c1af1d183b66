import type { Address, Target } from "../net/address.js";
import type { Rule } from "../net/rule.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Credential } from "../protocol/handshake/client-handshake.js";
import type { Request, Scheme } from "../protocol/streams/request.js";
import type { Credentials } from "../proxy/request.js";
import type { SharedSettings } from "../role/settings.js";
import type { RemoteSettings } from "../web/settings.js";

export interface ClientListen {
  /** For UDP, which the request tells, it is never a path. */
  address: Address;
  request: Request;
}

export interface ReversePort {
  /** The empty host means loopback. */
  bind: Endpoint;
  /** For UDP it is never a path. With "proxy", each caller names its own by SOCKS or HTTP CONNECT. */
  target: Target | "proxy";
  udp?: boolean;
}

export interface Site {
  site: string;
  schemes: Scheme[];
  /** Port 0 stands for 80 or 443, by the visitor's scheme. */
  target: Target;
}

export interface Service {
  service: string;
  target: Target;
}

/** Something that the client holds on the server, whose callers reach a target on this side. */
export type ReverseSettings = ReversePort | Site | Service;

export interface ClientSettings extends SharedSettings {
  credential: Credential;
  /** What logs show the fingerprint of: the shared key, or the identity's public key. */
  key: Buffer;
  /** Set for a short run beside a client that holds the same config's ports. */
  skipTakenPorts?: boolean;
  remote: RemoteSettings[];
  listen: ClientListen[];
  socks: Address[];
  /** Who may use the proxy ports. Without it, anyone who can reach them. */
  passwords: Credentials[] | undefined;
  reverse: ReverseSettings[];
  /** What callers of a reverse proxy port may reach. */
  allow: Rule[];
  chunkSize: number;
  coverRate: number;
}
