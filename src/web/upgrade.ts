import type { IncomingMessage, RequestOptions } from "node:http";
import { isIP, type Socket } from "node:net";
import { type ClientOptions, WebSocket } from "ws";
import { systemCode, type TunnelError } from "../errors.js";
import { formatAddress } from "../net/address.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Link } from "../protocol/link/link.js";
import {
  askedForCertificate,
  briefly,
  busy,
  certificateWanted,
  noAnswer,
  notHttp,
  rejected,
  unreachable,
} from "./failures.js";
import { type Header, MAX_RESPONSE_HEAD_BYTES, userAgent, type WebRemote } from "./settings.js";
import { WEBSOCKET_OPTIONS, WebSocketWire } from "./websocket-wire.js";

const HOP = "the web server";
const MAX_SHOWN_LOCATION = 200;
/** The statuses by which fronts refuse a caller that has sent no certificate. */
const CERTIFICATE_REFUSALS = [400, 403, 496];
const PASS_UPGRADE = "that a front passes the Upgrade header on";

export interface Upgraded {
  link: Link;
  /** The Set-Cookie lines of the answer. */
  cookies: string[];
}

/** Asks for a WebSocket on a socket that reaches the web server. `cookies` are `name=value` pairs to send. */
export function upgrade(
  socket: Socket,
  server: Endpoint,
  web: WebRemote,
  cookies: string[],
): Promise<Upgraded> {
  const host = hostHeader(server, web);
  const wantsCertificate = web.secure && askedForCertificate(socket);
  const headers = merge([...web.headers, ...cookies.map((pair): Header => ["Cookie", pair])]);
  const options: ClientOptions & RequestOptions = {
    ...WEBSOCKET_OPTIONS,
    createConnection: () => withoutIdleCheck(socket),
    // Of two headers with one name, Node sends the later.
    headers: { Host: host, "User-Agent": userAgent(), ...headers },
    // Strict parsing guards against smuggled messages, and this connection carries only one.
    insecureHTTPParser: true,
    maxHeaderSize: MAX_RESPONSE_HEAD_BYTES,
    finishRequest(request): void {
      request.maxHeadersCount = 0; // Their size is bounded.
      // The library would give up at an interim response, such as 103 Early Hints.
      request.removeAllListeners("information").end();
    },
  };
  return new Promise((resolve, reject) => {
    // The URL's host is never used, and not every host would pass the URL parser.
    const webSocket = new WebSocket(`ws://unused${web.path}${web.query}`, options);
    webSocket.on("unexpected-response", (_request, response) => {
      const lacksCertificate = wantsCertificate && CERTIFICATE_REFUSALS.includes(response.statusCode ?? 0);
      reject(explainStatus(response, host, web, lacksCertificate));
    });
    webSocket.on("error", (error) => reject(explainError(error, web, wantsCertificate)));
    webSocket.on("upgrade", ({ headers }) => {
      // A front may add the header beside the server's own.
      headers.upgrade = headers.upgrade?.split(",")[0];
      webSocket.on("open", () => {
        const wire = new WebSocketWire(socket);
        wire.open(webSocket, socket);
        resolve({ link: wire.link, cookies: headers["set-cookie"] ?? [] });
      });
    });
  });
}

/** A front that is dialled by its address is asked for the site that TLS named. */
function hostHeader({ host, port }: Endpoint, { secure, serverName }: WebRemote): string {
  const name = secure && isIP(host) ? (serverName ?? host) : host;
  return formatAddress({ host: name, port }).replace(secure ? /:443$/ : /:80$/, "");
}

/**
 * Later versions of Node hang up on a socket with bytes waiting in the kernel, to guard a pool's idle connections.
 * This one is fresh, and what waits may be a TLS session ticket, so the check is hidden from it.
 */
function withoutIdleCheck(socket: Socket): Socket {
  const handle = (socket as { _handle?: { hasPendingRead?: unknown } | null })._handle;
  if (handle?.hasPendingRead) Object.defineProperty(handle, "hasPendingRead", { value: undefined });
  return socket;
}

/** Joins the values of a header that repeats. */
function merge(headers: Header[]): Record<string, string> {
  const merged = new Map<string, Header>();
  for (const [name, value] of headers) {
    const key = name.toLowerCase();
    const earlier = merged.get(key)?.[1];
    merged.set(key, [
      name,
      earlier === undefined ? value : earlier + (key === "cookie" ? "; " : ", ") + value,
    ]);
  }
  return Object.fromEntries(merged.values());
}

function explainError(error: Error, { secure }: WebRemote, wantsCertificate: boolean): TunnelError {
  const code = systemCode(error);
  const remedy = secure
    ? "check the port, and the front's log"
    : "check the port, and whether it needs wss://";
  if (code === "")
    return rejected(`${HOP}'s upgrade is not valid: ${error.message} (check the front's config)`);
  if (code.startsWith("HPE_"))
    return notHttp((error as { rawPacket?: Buffer }).rawPacket?.toString("latin1") ?? "", HOP, remedy);
  return wantsCertificate
    ? certificateWanted(HOP)
    : noAnswer(`${HOP} gave no answer: ${briefly(error)} (${remedy})`);
}

function explainStatus(
  { statusCode: status = 0, headers }: IncomingMessage,
  host: string,
  web: WebRemote,
  lacksCertificate: boolean,
): TunnelError {
  const answered = `${HOP} answered ${status}`;
  // The request for a certificate may have been optional, so the status is still shown.
  if (lacksCertificate) return certificateWanted(`${answered}: it probably`);
  switch (status) {
    case 101:
    case 426:
      return rejected(
        `${answered}, but its upgrade is not valid (check ${PASS_UPGRADE}, and Connection too)`,
      );
    case 401:
    case 403:
      return rejected(
        `${answered}: it wants a login, or forbids this (give a token or password with --header)`,
      );
    case 404:
      return rejected(
        `${answered} for ${web.path} (check that the path is the server's, and ${PASS_UPGRADE})`,
      );
    case 407:
      return rejected(`${answered}: a proxy wants a password (name it with --via)`);
    case 421:
      return rejected(
        `${answered}: it does not serve this name (set --tls-server-name, or Host with --header)`,
      );
    case 429:
      return busy(`${answered}: too many requests (wait, or raise its rate limit)`);
    case 502:
    case 503:
    case 504:
      return unreachable(
        `${answered}: it cannot reach the tunnel server (check that one runs behind it, with ws://)`,
      );
  }
  if (status < 300 || status === 511) {
    return rejected(
      `${answered} with a page, perhaps a login page, and no WebSocket (sign in to the network, or check the path and ${PASS_UPGRADE})`,
    );
  }
  if (status < 400) {
    const target = redirectTarget(headers.location, `${web.secure ? "wss" : "ws"}://${host}${web.path}`);
    return rejected(
      `${answered}, a redirect to ${target}, which is not followed (give --remote the final address, or if that is a login page, sign in or give a token with --header)`,
    );
  }
  const remedy = web.secure ? "see its log" : "see its log, and check whether the port needs wss://";
  return (status >= 500 || status === 408 ? busy : rejected)(
    `${answered} in place of a WebSocket upgrade (${remedy})`,
  );
}

/** The target of a redirect, without its query, which can repeat a token of ours. The URL parser leaves only printable ASCII. */
function redirectTarget(location: string | undefined, url: string): string {
  if (location === undefined || !URL.canParse(location, url)) return "nowhere";
  const { protocol, host, pathname } = new URL(location, url);
  return `${protocol}//${host}${pathname}`.slice(0, MAX_SHOWN_LOCATION);
}
