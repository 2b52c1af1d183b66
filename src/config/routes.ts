import { badConfig, notA } from "../errors.js";
import {
  type Address,
  type ListenAddress,
  parseAddress,
  parseEndpoint,
  parsePort,
  splitHost,
} from "../net/address.js";
import { parseBindHost } from "../net/rule.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Request } from "../protocol/streams/request.js";

// Parsers for the values that say where to listen and where connections go.

const TARGET_NAME = /^[A-Za-z_][\w.-]{0,63}$/;

/** A server's side of the link is encrypted, so a bare port faces the network. */
export function serverListen(text: string): ListenAddress {
  const fd = /^fd:(\d{1,5})$/.exec(text)?.[1];
  if (fd !== undefined) return { fd: Number(fd) };
  return text.startsWith("*:") ? parseEndpoint(text.slice(2), "") : parseEndpoint(text, "");
}

/** A plaintext listener stays on loopback unless it is given a host. */
export function localListen(text: string): Address {
  return parseAddress(text, "127.0.0.1");
}

export function remote(text: string): Endpoint {
  return dialable(parseEndpoint(text, "localhost"));
}

/** `[NAME=]TARGET`. The default target has the empty name. */
export function forward(text: string): { name: string; target: Address } {
  const equals = text.startsWith("unix:") ? -1 : text.indexOf("=");
  const name = equals === -1 ? "" : targetName(text.slice(0, equals));
  return { name, target: target(text.slice(equals + 1)) };
}

/** `ADDRESS[=TARGET]`. An `=` that has a `/` behind it is part of a Unix path. */
export function clientListen(text: string): { address: Address; request: Request } {
  const [, address = text, wanted] = /^(.*)=([^=/]*|unix:.*)$/.exec(text) ?? [];
  if (wanted === "") throw notA("complete", text, "write PORT=NAME or PORT=HOST:PORT");
  return { address: localListen(address), request: request(wanted ?? "") };
}

/** `[HOST:]PORT=TARGET`. */
export function reverse(text: string): { bind: Endpoint; target: Address } {
  const equals = text.indexOf("=");
  if (equals === -1) throw notA("a reverse forward", text, "write PORT=HOST:PORT");
  const bound = text.slice(0, equals);
  if (bound.startsWith("unix:")) throw noRemotePath();
  const [host, port] = splitHost(bound);
  return {
    bind: { host: host === undefined ? "" : parseBindHost(host), port: parsePort(port) },
    target: target(text.slice(equals + 1)),
  };
}

/** What a client asks of the server: its default target (empty), a named one, or a host and port. */
export function request(text: string): Request {
  if (text.startsWith("unix:")) throw noRemotePath();
  if (text.includes(":") || /^\d/.test(text)) return { kind: "connect", endpoint: remote(text) };
  return { kind: "forward", name: text && targetName(text) };
}

function target(text: string): Address {
  return dialable(parseAddress(text, "localhost"));
}

function targetName(text: string): string {
  if (TARGET_NAME.test(text)) return text;
  throw notA("a target's name", text, "use a letter, then up to 63 letters, digits, dots, - or _");
}

function dialable<Where extends Address>(address: Where): Where {
  if ("port" in address && address.port === 0) throw badConfig("port 0 cannot be dialled (use 1 to 65535)");
  return address;
}

function noRemotePath(): Error {
  return badConfig(
    "a client cannot choose a Unix path on the server (name it there: --forward NAME=unix:PATH)",
  );
}
