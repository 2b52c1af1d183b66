import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { WebSocket } from "ws";
import { systemCode, type TunnelError } from "../errors.js";
import { formatAddress } from "../net/address.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Link } from "../protocol/link/link.js";
import { noResponse, rejected, unreachable } from "./failures.js";
import { lend } from "./lend-socket.js";
import type { Header, WebRemote } from "./settings.js";
import { WEBSOCKET_OPTIONS, WebSocketWire } from "./websocket-wire.js";

const MAX_SHOWN_LOCATION = 200;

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
  const url = `${web.secure ? "wss" : "ws"}://${formatAddress(server)}${web.path}${web.query}`;
  return new Promise((resolve, reject) => {
    const webSocket = new WebSocket(url, {
      ...WEBSOCKET_OPTIONS,
      createConnection: lend(socket),
      headers: merge([...web.headers, ...cookies.map((pair): Header => ["Cookie", pair])]),
      // A mask keeps a script from choosing the bytes that a proxy sees. Ours are ciphertext, which no application
      // can choose, so the mask stays zero, and neither side spends a pass and a copy on it.
      generateMask: () => {},
    });
    webSocket.on("unexpected-response", (_request, response) => reject(explain(response, url, web)));
    webSocket.on("error", (error) => {
      const remedy = web.secure ? "check the port" : "check the port, and whether it needs wss://";
      if (systemCode(error) !== "") reject(noResponse(error, "the web server", remedy));
      else
        reject(
          rejected(`the web server's upgrade is not valid: ${error.message} (check the front's config)`),
        );
    });
    webSocket.on("upgrade", ({ headers }) => {
      webSocket.on("open", () => {
        const wire = new WebSocketWire(socket);
        wire.open(webSocket, socket);
        resolve({ link: wire.link, cookies: headers["set-cookie"] ?? [] });
      });
    });
  });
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

function explain({ statusCode = 0, headers }: IncomingMessage, url: string, web: WebRemote): TunnelError {
  const answered = `the web server answered ${statusCode}`;
  if (statusCode === 404) {
    return rejected(
      `${answered} for ${web.path} (check that the path is the server's, and that a front passes the Upgrade header on)`,
    );
  }
  if (statusCode === 401 || statusCode === 403) {
    return rejected(
      `${answered}: it wants a login, or forbids this (give a token or password with --header)`,
    );
  }
  if (statusCode === 407) return rejected(`${answered}: a proxy wants a password (name it with --via)`);
  if (statusCode < 300 || statusCode === 511) {
    return rejected(
      `${answered} with a page, perhaps a login page, and no WebSocket (sign in to the network, or check the path and that a front passes the Upgrade header on)`,
    );
  }
  if (statusCode < 400) {
    return rejected(
      `${answered}, a redirect to ${redirectTarget(headers.location, url)}, which is not followed (give --remote the final address, or if that is a login page, sign in or give a token with --header)`,
    );
  }
  if (statusCode >= 502 && statusCode <= 504) {
    return unreachable(
      `${answered}: it cannot reach the tunnel server (check that one runs behind it, with ws://)`,
    );
  }
  const remedy = web.secure ? "see its log" : "see its log, and check whether the port needs wss://";
  return rejected(`${answered} in place of a WebSocket upgrade (${remedy})`);
}

/** The target of a redirect, without its query, which can repeat a token of ours. The URL parser leaves only printable ASCII. */
function redirectTarget(location: string | undefined, url: string): string {
  if (location === undefined || !URL.canParse(location, url)) return "nowhere";
  const { protocol, host, pathname } = new URL(location, url);
  return `${protocol}//${host}${pathname}`.slice(0, MAX_SHOWN_LOCATION);
}
