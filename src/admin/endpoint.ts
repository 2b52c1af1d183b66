import { createServer, type IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { Address } from "../net/address.js";
import { type Listener, listen } from "../net/listen.js";
import { isOwnCall } from "../net/own-calls.js";
import { destroyAfter, resetSocket } from "../net/socket.js";
import type { Status, StreamList } from "../role/types.js";
import { objectionTo } from "./local-caller.js";
import { formatMetrics } from "./metrics.js";

/** Past this the oldest connection is dropped, so that idle ones cannot fail a health check. */
const MAX_CONNECTIONS = 16;
/** Each connection carries one request, within this many milliseconds. */
const DEADLINE = 5000;
const MAX_HEADER_BYTES = 8192;
const MAX_LISTED_STREAMS = 1000;

const HEADERS = {
  Allow: "GET, HEAD",
  Connection: "close",
  "Cache-Control": "no-store",
  "X-Content-Type-Options": "nosniff",
};

/** What the endpoint asks of a role. */
export interface Reportable {
  status(): Status;
  listStreams(limit: number): StreamList;
}

type Answer = [status: number, body: string, type?: string];

/** `objection` says why the caller may not see where streams go, if it may not. */
const ROUTES = new Map<string, (role: Reportable, objection: () => string | undefined) => Answer>([
  ["/healthz", () => [200, "ok\n"]],
  ["/readyz", (role) => readiness(role.status())],
  ["/status", (role) => json(role.status())],
  ["/metrics", (role) => [200, formatMetrics(role.status()), "text/plain; version=0.0.4; charset=utf-8"]],
  [
    "/streams",
    (role, objection) => {
      const why = objection();
      return why ? [403, `${why}\n`] : json(role.listStreams(MAX_LISTED_STREAMS));
    },
  ],
]);

/** Serves health, status and metrics. It changes nothing, and shows no secret. */
export async function serveAdmin(address: Address, role: Reportable): Promise<Listener> {
  const connections = new Set<Socket>();
  function answer({ method, url = "", socket, headers }: IncomingMessage): Answer {
    const route = ROUTES.get(url.split("?")[0] as string);
    if (route === undefined) return [404, `try ${[...ROUTES.keys()].join(", ")}\n`];
    if (method !== "GET" && method !== "HEAD") return [405, "use GET\n"];
    return route(role, () => {
      if (isOwnCall(socket, address)) return "this may not be asked through the tunnel";
      return objectionTo("path" in address ? null : (socket.remoteAddress ?? ""), headers);
    });
  }
  const server = createServer({ maxHeaderSize: MAX_HEADER_BYTES }, (request, response) => {
    const [code, body, type = "text/plain"] = answer(request);
    response.writeHead(code, { "Content-Type": type, ...HEADERS }).end(body);
  });
  server.maxRequestsPerSocket = 1;
  const listener = await listen(address, "--admin", (socket) => {
    for (const oldest of connections) {
      if (connections.size < MAX_CONNECTIONS) break;
      connections.delete(oldest);
      resetSocket(oldest);
    }
    connections.add(socket);
    destroyAfter(socket, DEADLINE).on("close", () => connections.delete(socket));
    server.emit("connection", socket);
  });
  return {
    address: listener.address,
    close(): void {
      listener.close();
      for (const socket of connections) resetSocket(socket);
    },
  };
}

function json(value: object): Answer {
  return [200, `${JSON.stringify(value)}\n`, "application/json"];
}

function readiness({ ready, draining }: Status): Answer {
  return ready ? [200, "ready\n"] : [503, draining ? "draining\n" : "no link\n"];
}
