import type { Backend } from "../crypto/backend.js";
import { notA } from "../errors.js";
import { formatAddress } from "../net/address.js";
import { formatReverseRule, formatRule, parseReverseRule, parseRule } from "../net/rule.js";
import {
  isChunkSize,
  MAX_CHUNK_SIZE,
  MAX_COVER_RATE,
  MAX_LANES,
  MIN_CHUNK_SIZE,
} from "../protocol/bounds.js";
import type { Table } from "./option.js";
import * as routes from "./routes.js";
import * as sites from "./sites.js";
import { bytesIn, DAY, duration, memorySize, rate, showDuration, showRate, showSize } from "./units.js";
import { count, filePath, oneOf, onOrOff } from "./values.js";
import * as web from "./web.js";

// Every option, once. Flags, variables, the config file, the library, --help and the manual all follow this.

export const ROLES = ["server", "client"] as const;
export type RoleName = (typeof ROLES)[number];

const MAX_COUNT = 1_000_000;

function chunkSize(text: string): number {
  const bytes = bytesIn(text);
  if (isChunkSize(bytes)) return bytes;
  throw notA("a chunk size", text, `use a power of two from ${MIN_CHUNK_SIZE} to ${MAX_CHUNK_SIZE}`);
}

export const SHARED = {
  keyFile: { placeholder: "FILE", path: "file", help: "the file that holds the shared key", parse: filePath },
  identity: {
    placeholder: "FILE",
    path: "file",
    help: "the file that holds this machine's identity",
    parse: filePath,
  },
  connectTimeout: {
    placeholder: "DURATION",
    help: "how long a dial may take, and a connection may wait for a link",
    default: "10s",
    parse: duration(1),
    show: showDuration,
  },
  handshakeTimeout: {
    placeholder: "DURATION",
    help: "how long a handshake or a proxy request may take",
    default: "10s",
    parse: duration(1),
    show: showDuration,
  },
  heartbeat: {
    placeholder: "DURATION",
    help: "how often a quiet link is checked; three silent periods drop it",
    default: "15s",
    parse: duration(10),
    show: showDuration,
  },
  resumeTimeout: {
    placeholder: "DURATION",
    help: "how long streams wait for a new link; 0 turns resume off",
    default: "60s",
    parse: duration(0),
    show: showDuration,
  },
  drainTimeout: {
    placeholder: "DURATION",
    help: "how long open streams may take to finish after SIGTERM or SIGINT",
    default: "30s",
    parse: duration(0),
    show: showDuration,
  },
  upgradeTimeout: {
    placeholder: "DURATION",
    help: "how long open streams may take to finish after an upgrade (default: no limit)",
    parse: duration(0),
    show: showDuration,
  },
  udpTimeout: {
    placeholder: "DURATION",
    help: "how long a UDP flow may be silent before it is closed",
    default: "2m",
    parse: duration(1),
    show: showDuration,
  },
  lanes: {
    placeholder: "N",
    help: "the most extra links that a session opens for bulk data; 0 is off",
    default: "16",
    parse: count(0, MAX_LANES),
  },
  maxStreams: {
    placeholder: "N",
    help: "the most open streams for each key or remote",
    default: "16384",
    parse: count(1, MAX_COUNT),
  },
  maxBuffer: {
    placeholder: "SIZE",
    help: "buffered data at which new streams are refused; less by default under a container's memory limit",
    default: "512MiB",
    restart: true,
    parse: memorySize,
    show: showSize,
  },
  maxHandshakes: {
    placeholder: "N",
    help: "unfinished handshakes or proxy requests; past this, the oldest is dropped",
    default: "1024",
    parse: count(1, MAX_COUNT),
  },
  proxyProtocol: { help: "send a PROXY version 2 header to each target", default: "false", parse: onOrOff },
  admin: {
    placeholder: "ADDRESS",
    path: "socket",
    help: "serve health checks, status and metrics here",
    restart: true,
    parse: routes.localListen,
    show: formatAddress,
  },
  backend: {
    placeholder: "NAME",
    help: "the build of libsodium that encrypts: auto, native or wasm",
    default: "auto",
    restart: true,
    parse: oneOf<Backend>(["auto", "native", "wasm"]),
  },
  logLevel: {
    placeholder: "LEVEL",
    help: "trace, debug, info, warn, error, fatal or silent (default: info, or warn with --stdio)",
    parse: oneOf(["trace", "debug", "info", "warn", "error", "fatal", "silent"], {
      verbose: "debug",
      warning: "warn",
      off: "silent",
      none: "silent",
      quiet: "silent",
    }),
  },
  logFormat: {
    placeholder: "FORMAT",
    help: "json, pretty, or auto for pretty on a terminal",
    default: "auto",
    restart: true,
    parse: oneOf(["auto", "json", "pretty"], { text: "pretty", plain: "pretty", console: "pretty" }),
  },
  logStreams: { help: "log one line as each stream closes", default: "false", parse: onOrOff },
} as const satisfies Table;

/** What a key may reach. An entry of `clients` can have its own. */
export const POLICY = {
  forward: {
    placeholder: "[NAME=]TARGET",
    path: "socket",
    help: "the default target, or a named one; a bare NAME is a published service",
    list: true,
    parse: routes.forward,
    show: routes.showForward,
  },
  allow: {
    placeholder: "RULE",
    help: "targets that a client may choose: HOST:PORTS, or public",
    list: true,
    parse: parseRule,
    show: formatRule,
  },
  allowReverse: {
    placeholder: "[HOST:]PORTS",
    help: "ports that a client may open on the server",
    list: true,
    parse: parseReverseRule,
    show: formatReverseRule,
  },
  allowBind: { help: "allow SOCKS BIND, for peers that a rule allows", default: "false", parse: onOrOff },
  allowSite: {
    placeholder: "NAME",
    help: "a site that a client may offer, as example.com or *.example.com",
    list: true,
    parse: sites.sitePattern,
  },
  allowPublish: {
    placeholder: "NAME",
    help: "a service that a client may publish",
    list: true,
    parse: routes.targetName,
  },
} as const satisfies Table;

export const SERVER = {
  listen: {
    placeholder: "ADDRESS",
    help: "where links arrive: PORT (all interfaces), HOST:PORT, or a ws:// or wss:// URL",
    list: true,
    restart: true,
    parse: web.linkAddress,
    show: formatAddress,
  },
  ...POLICY,
  membersOnly: { help: "accept identities alone, and make no shared key", default: "false", parse: onOrOff },
  state: {
    placeholder: "DIR",
    path: "file",
    help: "the folder for the list of members, and the identity that the first invitation makes",
    restart: true,
    parse: filePath,
  },
  sites: {
    placeholder: "ADDRESS",
    help: "a port on which HTTP and TLS visitors reach the clients' sites",
    list: true,
    restart: true,
    parse: sites.sitePort,
    show: formatAddress,
  },
  ...web.SERVER_OPTIONS,
  healthPath: {
    placeholder: "PATH",
    help: "a path at which WebSocket listeners answer as /readyz does",
    parse: sites.healthPath,
  },
  acceptProxyProtocol: {
    help: "require a PROXY version 1 or 2 header ahead of each link",
    default: "false",
    parse: onOrOff,
  },
  maxRate: {
    placeholder: "RATE",
    help: "the most that each key may send, and receive, as 16Mbit or 2MB/s",
    parse: rate,
    show: showRate,
  },
  maxSessions: {
    placeholder: "N",
    help: "the most sessions for each key",
    default: "1024",
    parse: count(1, MAX_COUNT),
  },
  maxCoverRate: {
    placeholder: "N",
    help: "the highest cover rate that a client gets",
    default: "1000",
    parse: count(1, MAX_COVER_RATE),
  },
} as const satisfies Table;

export const CLIENT = {
  remote: {
    placeholder: "ADDRESS",
    help: "a server, in order of preference: HOST:PORT, or a ws:// or wss:// URL",
    list: true,
    parse: web.remote,
    show: formatAddress,
  },
  serverKey: { placeholder: "KEY", help: "the server's public key, for --identity", parse: String },
  listen: {
    placeholder: "ADDRESS[=TARGET]",
    path: "socket",
    help: "a local port to forward; a bare port means loopback",
    list: true,
    ranges: true,
    parse: routes.clientListen,
    show: routes.showListen,
  },
  socks: {
    placeholder: "ADDRESS",
    path: "socket",
    help: "a local proxy port, for SOCKS and HTTP",
    list: true,
    parse: routes.localListen,
    show: formatAddress,
  },
  socksAuthFile: {
    placeholder: "FILE",
    path: "file",
    help: "user:password lines for the proxy ports",
    parse: filePath,
  },
  reverse: {
    placeholder: "[HOST:]PORT[=TARGET]",
    path: "socket",
    help: "a port on the server that reaches a target on this side; with none, a proxy port",
    list: true,
    ranges: true,
    parse: routes.reverse,
    show: routes.showReverse,
  },
  allow: { ...POLICY.allow, help: "what a reverse proxy port may reach: HOST:PORTS, or public" },
  site: {
    placeholder: "NAME=TARGET",
    path: "socket",
    help: "a site whose visitors on the server reach a target on this side",
    list: true,
    parse: sites.site,
    show: sites.showSite,
  },
  publish: {
    placeholder: "NAME=TARGET",
    path: "socket",
    help: "a target on this side that other clients reach by this name",
    list: true,
    parse: sites.service,
    show: sites.showService,
  },
  stdio: {
    placeholder: "[TARGET]",
    path: "socket",
    help: "carry standard input and output, then exit",
    bare: true,
    restart: true,
    parse: routes.request,
    show: routes.showRequest,
  },
  ...web.CLIENT_OPTIONS,
  chunkSize: {
    placeholder: "BYTES",
    help: "the plaintext size of every chunk",
    default: "2048",
    parse: chunkSize,
  },
  coverRate: {
    placeholder: "N",
    help: "send exactly N chunks a second each way, idle or busy; 0 is off",
    default: "0",
    parse: count(0, MAX_COVER_RATE),
  },
} as const satisfies Table;

/** An entry of `server.clients`, which only the config file and the library can give. */
export const CLIENT_ENTRY = {
  name: {
    help: "what logs and metrics call this client",
    parse(text: string): string {
      if (/^[^\p{C}\p{Zl}\p{Zp}]{1,64}$/u.test(text)) return text;
      throw notA("a client's name", text, "use 1 to 64 printable characters");
    },
  },
  keyFile: SHARED.keyFile,
  publicKey: { placeholder: "KEY", help: "the public key of its identity", parse: String },
  maxRate: SERVER.maxRate,
  ...POLICY,
} as const satisfies Table;

const TEN_YEARS = 3653 * DAY;

/** What an invitation takes beside its name. Each is one call's, so none has a variable. */
export const INVITATION = {
  remote: { ...CLIENT.remote, help: "where the new member reaches this server (default: as last time)" },
  ...POLICY,
  forward: { ...POLICY.forward, help: "a target; a bare NAME is the server's own, or a published service" },
  maxRate: { ...SERVER.maxRate, help: "the most that it may send, and receive, as 16Mbit or 2MB/s" },
  valid: {
    placeholder: "DURATION",
    help: "how long the token can be used",
    default: "24h",
    parse: duration(1, TEN_YEARS),
  },
  expires: {
    placeholder: "DURATION",
    help: "when the membership ends, counted from now (default: never)",
    parse: duration(1, TEN_YEARS),
  },
} as const satisfies Table;

export const TABLES = {
  server: { ...SERVER, ...SHARED },
  client: { ...CLIENT, ...SHARED },
} as const;

export function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
}

export function variableOf(name: string): string {
  // A platform may well set TUNNEL_STATE, as a status.
  if (name === "state") return "TUNNEL_STATE_DIR";
  return `TUNNEL_${name.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
}
