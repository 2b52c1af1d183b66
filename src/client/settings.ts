import type { Address } from "../net/address.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Request } from "../protocol/streams/request.js";
import type { Credentials } from "../proxy/request.js";
import type { SharedSettings } from "../role/settings.js";
import type { RemoteSettings } from "../web/settings.js";

export interface ClientListen {
  /** For UDP, which the request tells, it is never a path. */
  address: Address;
  request: Request;
}

export interface ReverseSettings {
  /** The empty host means loopback. */
  bind: Endpoint;
  /** For UDP it is never a path. */
  target: Address;
  udp?: boolean;
}

export interface ClientSettings extends SharedSettings {
  key: Buffer;
  remote: RemoteSettings[];
  listen: ClientListen[];
  socks: Address[];
  /** Who may use the proxy ports. Without it, anyone who can reach them. */
  passwords: Credentials[] | undefined;
  reverse: ReverseSettings[];
  chunkSize: number;
  coverRate: number;
}
