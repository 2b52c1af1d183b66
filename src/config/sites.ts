import { domainToASCII } from "node:url";
import { isSitePattern } from "../access/site-names.js";
import type { Service, Site } from "../client/settings.js";
import { notA } from "../errors.js";
import { isHost, type Target } from "../net/address.js";
import { canonicalName } from "../net/rule.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { SCHEMES } from "../protocol/streams/request.js";
import { dialledAddress, publicEndpoint } from "./addresses.js";
import { showTarget, splitProxyProtocol, targetName, tcpOnly, withHeader } from "./routes.js";

// Parsers for sites and published services.

export function sitePort(text: string): Endpoint {
  return publicEndpoint(tcpOnly(text));
}

/** A name or a wildcard, whatever its case, port, final dot or final slash. */
export function sitePattern(text: string): string {
  const name = canonicalName(text.replace(/(:\d+)?\/?$/, ""));
  const pattern = /^[!-~]*$/.test(name) ? name : domainToASCII(name);
  if (isSitePattern(pattern)) return pattern;
  throw notA("a site's name", text, "write example.com, or *.example.com for every name below it");
}

/** `[SCHEME://]NAME=TARGET`. */
export function site(text: string): Site {
  const [name, far] = sidesOf(text, "a site");
  const [, scheme, rest = name] = /^(https?):\/\/(.*)$/i.exec(name) ?? [];
  const schemes = SCHEMES.filter((each) => each === (scheme?.toLowerCase() ?? each));
  return { site: sitePattern(rest), schemes, target: targetOf(far, true) };
}

/** `NAME=TARGET`. */
export function service(text: string): Service {
  const [name, far] = sidesOf(text, "a service");
  return { service: targetName(name), target: targetOf(far, false) };
}

export function showSite({ site, schemes, target }: Site): string {
  const usual = schemes.map((scheme) => (scheme === "http" ? 80 : 443)).join(" or ");
  const reached = showTarget(target).replace(/:0(?=\/|$)/, `:${usual}`);
  return `${schemes.length === 1 ? `${schemes[0]}://` : ""}${site} -> ${reached}`;
}

export function showService({ service, target }: Service): string {
  return `${service} -> ${showTarget(target)}`;
}

export function healthPath(text: string): string {
  const path = text.startsWith("/") ? text : `/${text}`;
  if (/^\/[\w.~/-]*$/.test(path) && text !== "") return path;
  throw notA("a path", text, "write /healthz");
}

function sidesOf(text: string, what: string): [name: string, target: string] {
  const [, name, target] = /^([^=]+)=(.+)$/s.exec(text) ?? [];
  if (name === undefined || target === undefined) throw notA(what, text, "write NAME=HOST:PORT");
  return [name.trim(), target.trim()];
}

function targetOf(given: string, portOptional: boolean): Target {
  const { text, header } = splitProxyProtocol(given);
  const host = text.replace(/^\[(.*)\]$/, "$1");
  const lacksPort = portOptional && isHost(host) && !/^\d+$/.test(host);
  return withHeader(lacksPort ? { host, port: 0 } : dialledAddress(tcpOnly(text)), header);
}
