/// <reference types="node" preserve="true" />
import type { EventEmitter } from "node:events";
import type { Duplex } from "node:stream";
import type { Invited, ListedKey, Revoked } from "../members/types.js";
import type { Targets } from "../protocol/streams/targets.js";
import type {
  CloseOptions,
  Inspection,
  Logger,
  ReloadResult,
  Status,
  StreamList,
  TunnelEvents,
} from "../role/types.js";

export type { Enrolled, Invited, ListedKey, Revoked } from "../members/types.js";

// The library's options are the config file's. The manual's option reference describes each.

/** `500ms`, `15s` or `2m`. A bare number is seconds. */
type Duration = string | number;
/** A port, `HOST:PORT` or `[V6]:PORT`, and for a plaintext listener or a target also `unix:PATH`. A link's may be a `ws://` or `wss://` URL. */
type AddressText = string | number;
/** `16Mbit` or `2MB/s`. 0 is no limit. */
type Rate = string | 0;
type OneOrMore<Value> = Value | readonly Value[];
type Optional<Options> = { [Name in keyof Options]?: Options[Name] | undefined };

type KeyOptions = Optional<{
  /** 32 bytes, or their hex or base64. Give this or `keyFile`. */
  key: string | Uint8Array;
  keyFile: string;
}>;

type SharedOptions = KeyOptions &
  Optional<{
    /** The file that holds this machine's identity. On a client it takes the place of `key` and `keyFile`. */
    identity: string;
    connectTimeout: Duration;
    handshakeTimeout: Duration;
    heartbeat: Duration;
    resumeTimeout: Duration;
    drainTimeout: Duration;
    /** Only the command can be upgraded. */
    upgradeTimeout: Duration;
    udpTimeout: Duration;
    lanes: number;
    maxStreams: number;
    maxBuffer: string | number;
    maxHandshakes: number;
    proxyProtocol: boolean;
    admin: AddressText;
    backend: "auto" | "native" | "wasm";
    /** Where the log goes. With neither this nor `logLevel`, there is no log. */
    logger: Logger;
    /** Logs to standard error, unless `logger` is given. */
    logLevel: "trace" | "debug" | "info" | "warn" | "error" | "fatal" | "silent";
    logFormat: "auto" | "json" | "pretty";
    logStreams: boolean;
  }>;

type PolicyOptions = Optional<{
  forward: OneOrMore<AddressText>;
  allow: OneOrMore<string>;
  allowReverse: OneOrMore<string | number>;
  allowBind: boolean;
  allowSite: OneOrMore<string>;
  allowPublish: OneOrMore<string>;
}>;

export type ServerOptions = { listen: OneOrMore<AddressText> } & SharedOptions &
  PolicyOptions &
  Optional<{
    clients: readonly ({ name: string } & Optional<{ publicKey: string; maxRate: Rate }> &
      KeyOptions &
      PolicyOptions)[];
    membersOnly: boolean;
    /** The folder for the list of members. Unlike the command, the library has no default. */
    state: string;
    sites: OneOrMore<AddressText>;
    healthPath: string;
    tlsCert: string;
    tlsKey: string;
    trustProxy: OneOrMore<string>;
    acceptProxyProtocol: boolean;
    maxRate: Rate;
    maxSessions: number;
    maxCoverRate: number;
  }>;

export type ClientOptions = { remote: OneOrMore<AddressText> } & SharedOptions &
  Optional<{
    serverKey: string;
    listen: OneOrMore<AddressText>;
    socks: OneOrMore<AddressText>;
    socksAuthFile: string;
    reverse: OneOrMore<AddressText>;
    allow: OneOrMore<string>;
    site: OneOrMore<string>;
    publish: OneOrMore<string>;
    /** A proxy's URL, or `environment` to honour `HTTPS_PROXY` and its relatives as the command does. */
    via: string;
    /** Each is `Name: value`. */
    header: OneOrMore<string>;
    tlsCa: string;
    tlsServerName: string;
    chunkSize: string | number;
    coverRate: number;
  }>;

export type InviteOptions = PolicyOptions &
  Optional<{ remote: OneOrMore<AddressText>; maxRate: Rate; valid: Duration; expires: Duration }>;

export type EnrolOptions = {
  /** The file for this machine's identity. It is made unless it exists. */
  identity: string;
} & Pick<ClientOptions, "via" | "header" | "tlsCa" | "tlsServerName" | "connectTimeout" | "handshakeTimeout">;

/** Where something listens. A Unix socket has a `path`, the empty host and port 0. */
export interface BoundAddress {
  host: string;
  port: number;
  path?: string;
}

export interface Tunnel<Options> extends EventEmitter<TunnelEvents> {
  readonly adminAddress: BoundAddress | undefined;
  status(): Status;
  /** The status, with targets and the addresses of peers. */
  inspect(): Inspection;
  /** At most `limit` of the open streams, the oldest first. */
  listStreams(limit: number): StreamList;
  /** Takes a whole new set of options, and rereads the files that they name. If it rejects, nothing has changed. */
  reload(options: Options): Promise<void>;
  /** The same, and tells what has changed. If `load` rejects, the status shows a failed reload. */
  reload(load: () => Promise<Options>): Promise<ReloadResult>;
  /** Drains, and resolves when the last stream is gone. Calling it again with a shorter timeout cuts it short. */
  close(options?: CloseOptions): Promise<void>;
}

export interface TunnelServer extends Tunnel<ServerOptions> {
  /** The first of `addresses`. */
  readonly address: BoundAddress;
  /** Those of `listen`. */
  readonly addresses: readonly BoundAddress[];
  /** Makes a token that enrols one machine under this name. The server needs the `state` option. */
  invite(name: string, options?: InviteOptions): Promise<Invited>;
  /** Members, open invitations and shared keys. */
  members(): Promise<ListedKey[]>;
  /** Removes a member or an open invitation. Its streams are reset by the time this resolves. */
  revoke(name: string): Promise<Revoked>;
}

export interface TunnelClient extends Tunnel<ClientOptions> {
  /** Those of `listen`, then those of `socks`. */
  readonly addresses: readonly BoundAddress[];
  /** Resolves once the link is up, every port is open and the server knows every target, or rejects within `connectTimeout`. */
  whenUsable(): Promise<void>;
  /** What this key may reach on the server. */
  targets(): Promise<Targets>;
  /**
   * A connection to the server's default target, to a named one, to `HOST:PORT`, or to a port of the
   * server's localhost. It can be written at once.
   * A refusal or a reset is an `error` event with a `TunnelError`.
   */
  connect(target?: string | number | { host: string; port: number }): Duplex;
}
