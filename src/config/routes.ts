import type { ClientListen, ReverseSettings } from "../client/settings.js";
import { badConfig, notA } from "../errors.js";
import { type Address, formatAddress, type ListenAddress, parsePort, splitHost } from "../net/address.js";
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

/** A target of the server's. The default one has the empty name. */
export interface Forward {
  name: string;
  target: Address;
  udp?: true;
}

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

/** `[NAME=]TARGET[/udp]`. */
export function forward(text: string): Forward {
  const equals = isPath(text) ? -1 : text.indexOf("=");
  const [, before, after] =
    (equals === -1 && !isPath(text) && /^([\w.-]+):([\w.-]+:\d+.*)$/.exec(text)) || [];
  if (before !== undefined) {
    const client = `--forward ${after} here, and --listen ${before} on the client`;
    throw notA("a target", text, `write ${/^\d/.test(before) ? client : `${before}=${after}`}`);
  }
  const name = equals === -1 ? "" : targetName(text.slice(0, equals).trim());
  const target = transportOf(text.slice(equals + 1).trim());
  return { name, target: dialledAddress(target.text), ...udpIf(target.transport === "udp") };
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

/** `[HOST:]PORT=TARGET`. */
export function reverse(text: string): ReverseSettings[] {
  return pairsIn(text).map(({ near, far, udp }) => {
    if (isPath(near)) throw noRemotePath();
    if (!far) throw notA("a reverse forward", text, "write PORT=HOST:PORT, with the server's port first");
    refuseEmptyHost(near);
    const [host, port] = splitHost(withoutScheme(near));
    const bind = { host: host === undefined ? "" : parseBindHost(host), port: parsePort(port) };
    return { bind, target: dialledAddress(far), ...udpIf(udp) };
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
  return `${name || "(default)"} -> ${formatAddress(target)}${udp ? "/udp" : ""}`;
}

export function showListen({ address, request }: ClientListen): string {
  return `${formatAddress(address)}${"udp" in request ? "/udp" : ""} -> ${showRequest(request)}`;
}

export function showReverse({ bind, target, udp }: ReverseSettings): string {
  const port = formatAddress({ ...bind, host: bind.host || "127.0.0.1" });
  return `${port}${udp ? "/udp" : ""} on the server -> ${formatAddress(target)}`;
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

function tcpOnly(given: string): string {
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

function targetName(text: string): string {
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
