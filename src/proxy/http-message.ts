import type { IncomingMessage } from "node:http";
import type { Endpoint } from "../protocol/endpoint.js";
import { badRequest, type Header, malformed } from "./http-replies.js";
import { type ProxyRefusal, parseAuthority } from "./request.js";

// What a proxy changes in the messages that it passes on (RFC 9110, section 7.6, and RFC 9112, section 3.2).

/** For one hop only, as is whatever Connection names. Each hop's framing is set afresh. */
const HOP_BY_HOP = /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|content-length|upgrade)$/i;

export interface RequestTarget {
  endpoint: Endpoint;
  /** For the Host header, which the URL overrules. */
  authority: string;
  path: string;
}

/** The path is passed on as it was written: a URL parser would tidy it, and break a signed link. */
export function parseTarget(method: string, url: string): RequestTarget | ProxyRefusal {
  const [, scheme, authority = "", rest = ""] =
    /^([a-z]+):\/\/(?:[^/?#]*@)?([^/?#]*)([^#]*)/i.exec(url) ?? [];
  if (scheme === undefined) {
    return badRequest(400, "This is a proxy, not a web site. Name it in http_proxy, or with curl's -x.");
  }
  if (!/^(http|ws)$/i.test(scheme)) {
    return badRequest(501, "This proxy fetches only http:// URLs. For any other, use CONNECT or SOCKS.");
  }
  const endpoint = parseAuthority(authority, 80);
  if (endpoint === undefined || /[^!-\xff]/.test(rest)) return malformed();
  const path = rest.startsWith("/") ? rest : rest === "" && method === "OPTIONS" ? "*" : `/${rest}`;
  return { endpoint, authority, path };
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers["transfer-encoding"] !== undefined || Number(headers["content-length"] ?? 0) > 0;
}

/** A proxy may ignore a request for another protocol. This one does if a body would have to go first. */
export function mayUpgrade(request: IncomingMessage): boolean {
  return request.httpVersion === "1.1" && !hasBody(request);
}

export function pairs(raw: string[]): Header[] {
  return raw.flatMap((name, index): Header[] => (index % 2 ? [] : [[name, raw[index + 1] as string]]));
}

/** The headers, or trailers, that are meant for the far end, in their own order and spelling. */
export function endToEnd(
  message: Pick<IncomingMessage, "headers" | "rawHeaders">,
  raw: string[] = message.rawHeaders,
): Header[] {
  const named = new Set(
    message.headers.connection
      ?.toLowerCase()
      .split(",")
      .map((name) => name.trim()),
  );
  return pairs(raw).filter(([name]) => !HOP_BY_HOP.test(name) && !named.has(name.toLowerCase()));
}

/** It belongs last: behind it, Node would take the bytes of a Content-Disposition for UTF-8. */
export function contentLength({ headers }: IncomingMessage): Header[] {
  const length = headers["content-length"];
  return length === undefined ? [] : [["Content-Length", length]];
}

export function upgradeHeaders({ headers }: IncomingMessage): Header[] {
  return [
    ["Connection", "Upgrade"],
    ["Upgrade", headers.upgrade ?? ""],
  ];
}
