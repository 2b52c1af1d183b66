import type { Forward } from "../access/grants.js";
import type { ClientListen, ReversePort } from "../client/settings.js";
import { badConfig, notA } from "../errors.js";
import {
  type Address,
  formatAddress,
  type ListenAddress,
  parsePort,
  splitHost,
  type Target,
} from "../net/address.js";
import { parseBindHost } from "../net/rule.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Request } from "../protocol/streams/request.js";
import {
  dialledAddress,
  dialledEndpoint,
  isPath,
  localAddress,
  publicEndpoint,
  refuseEmptyHost,
  withoutScheme,
} from "./addresses.js";
import { pairsIn, transportOf } from "./pairs.js";

// Parsers for the values that say where to listen and where connections go.

const TARGET_NAME = /^[A-Za-z_][\w.-]{0,63}$/;

export function serverListen(text: string): ListenAddress {
  const fd = /^fd:(\d{1,5})$/.exec(text)?.[1];
  if (fd !== undefined) return { fd: Number(fd) };
  if (/=|^(.*:)?\d+:[^:]+:\d+$/.test(text) && !/[[/]|::/.test(text)) {
    throw notA("a server's address", text, "a server takes --listen PORT, and its targets in --forward");
  }
  return publicEndpoint(linkAddress(text));
}

export function remote(text: string): Endpoint {
  return dialledEndpoint(linkAddress(text));
}

export function localListen(text: string): Address {
  return localAddress(tcpOnly(text));
}

/** `[NAME=]TARGET[/udp]`, or a bare `NAME[/udp]`. */
export function forward(given: string): Forward {
  const { text, header } = splitProxyProtocol(given);
  const equals = isPath(text) ? -1 : text.indexOf("=");
  const [, before, after] =
    (equals === -1 && !isPath(text) && /^([\w.-]+):([\w.-]+:\d+.*)$/.exec(text)) || [];
  if (before !== undefined) {
    const client = `--forward ${after} here, and --listen ${before} on the client`;
    throw notA("a target", text, `write ${/^\d/.test(before) ? client : `${before}=${after}`}`);
  }
  const name = equals === -1 ? "" : targetName(text.slice(0, equals).trim());
  const target = transportOf(text.slice(equals + 1).trim());
  const udp = target.transport === "udp";
  if (equals === -1 && !header && TARGET_NAME.test(target.text)) return { name: target.text, ...udpIf(udp) };
  return { name, target: withHeader(dialledAddress(target.text), header, udp), ...udpIf(udp) };
}

/** `ADDRESS[=TARGET]`. */
export function clientListen(text: string): ClientListen[] {
  return pairsIn(text).map(({ near, far, udp }) => {
    if (far === "") throw notA("complete", text, "write PORT=NAME or PORT=HOST:PORT");
    const [, port, word] = /^(\d+):([A-Za-z_][\w.-]*)$/.exec(near) ?? [];
    if (word !== undefined) {
      const readings = `${port}=${word} for a target that the server names, or ${port}=${word}:PORT for a host`;
      throw notA("complete", text, `write ${readings}`);
    }
    return { address: localAddress(near), request: { ...request(far ?? ""), ...udpIf(udp) } };
  });
}

/** `[HOST:]PORT=TARGET`, or with no target, a proxy port. */
export function reverse(given: string): ReversePort[] {
  const { text, header } = splitProxyProtocol(given);
  return pairsIn(text).map(({ near, far, udp }) => {
    if (isPath(near)) throw noRemotePath();
    if (far === "" || (far === undefined && (udp || header || /\d-\d/.test(text)))) {
      throw notA("a reverse forward", text, "write PORT=HOST:PORT, with the server's port first");
    }
    refuseEmptyHost(near);
    const [host, port] = splitHost(withoutScheme(near));
    const bind = { host: host === undefined ? "" : parseBindHost(host), port: parsePort(port) };
    return { bind, target: far ? withHeader(dialledAddress(far), header, udp) : "proxy", ...udpIf(udp) };
  });
}

/** What a client asks of the server: its default target (empty), a named one, or a host and port. */
export function request(text: string): Request {
  if (isPath(text)) throw noRemotePath();
  const target = tcpOnly(text);
  if (target.includes(":") || /^\d/.test(target))
    return { kind: "connect", endpoint: dialledEndpoint(target) };
  return { kind: "forward", name: target && targetName(target) };
}

export function showForward({ name, target, udp }: Forward): string {
  const reached = target ? showTarget(target) : "the server's target, or the published service, of that name";
  return `${name || "(default)"} -> ${reached}${udp ? "/udp" : ""}`;
}

export function showListen({ address, request }: ClientListen): string {
  return `${formatAddress(address)}${"udp" in request ? "/udp" : ""} -> ${showRequest(request)}`;
}

export function showReverse({ bind, target, udp }: ReversePort): string {
  const port = formatAddress({ ...bind, host: bind.host || "127.0.0.1" });
  const reached = target === "proxy" ? "what --allow names, as a SOCKS and HTTP proxy" : showTarget(target);
  return `${port}${udp ? "/udp" : ""} on the server -> ${reached}`;
}

export function showTarget(target: Target): string {
  return `${formatAddress(target)}${target.proxyProtocol ? "/proxy-protocol" : ""}`;
}

/** Takes off an ending of `/proxy-protocol`. A path can end so too, so there it has to follow `.sock` or `.socket`. */
export function splitProxyProtocol(given: string): { text: string; header: boolean } {
  const text = given.replace(/\/proxy-protocol$/i, "");
  const partOfPath = /(^|[=:])(unix:|\/(?!\/))/.test(text) && !/\.sock(et)?$/.test(text);
  return partOfPath ? { text: given, header: false } : { text, header: text !== given };
}

export function withHeader(address: Address, header: boolean, udp = false): Target {
  if (header && udp) throw badConfig("a UDP target gets no PROXY header (leave out /proxy-protocol)");
  return header ? { ...address, proxyProtocol: true } : address;
}

export function showRequest(request: Request): string {
  if ("endpoint" in request) return `${formatAddress(request.endpoint)}, from the server`;
  return "name" in request && request.name
    ? `the server's target ${request.name}`
    : "the server's default target";
}

function udpIf(udp: boolean): { udp?: true } {
  return udp ? { udp } : {};
}

export function tcpOnly(given: string): string {
  const { text, transport } = transportOf(given);
  if (transport === "udp")
    throw notA("a TCP address", given, "only --listen, --reverse and --forward carry UDP");
  return text;
}

/** A web address here could be a plain link's, or a web server's in front of one. */
function linkAddress(given: string): string {
  const { text, transport } = transportOf(given);
  if (transport === "udp") throw notA("a TCP address", given, "links use TCP, also for UDP forwards");
  if (!/^https?:\/\//i.test(text)) return text;
  const plain = withoutScheme(text);
  const web = `${/^https/i.test(text) ? "wss" : "ws"}://${plain}`;
  throw badConfig(`${JSON.stringify(text)} could be a plain link or a WebSocket (write ${plain} or ${web})`);
}

export function targetName(text: string): string {
  if (TARGET_NAME.test(text)) return text;
  const remedy = /^\d+$/.test(text)
    ? `a port to listen on goes to the client, as --listen ${text}=NAME`
    : "use a letter, then up to 63 letters, digits, dots, - or _";
  throw notA("a target's name", text, remedy);
}

function noRemotePath(): Error {
  return badConfig(
    "a client cannot choose a Unix path on the server (name it there: --forward NAME=unix:PATH)",
  );
}
