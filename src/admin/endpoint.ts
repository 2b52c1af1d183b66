import { createServer } from "node:http";
import type { Socket } from "node:net";
import type { Address } from "../net/address.js";
import { bind, type Listener } from "../net/listen.js";
import { destroyAfter } from "../net/socket.js";
import type { Status } from "../role/types.js";
import { formatMetrics } from "./metrics.js";

/** Past this the oldest connection is dropped, so that idle ones cannot fail a health check. */
const MAX_CONNECTIONS = 16;
/** Each connection carries one request, within this many milliseconds. */
const DEADLINE = 5000;
const MAX_HEADER_BYTES = 8192;

type Answer = [status: number, body: string, type?: string];

const ROUTES = new Map<string, (status: () => Status) => Answer>([
  ["/healthz", () => [200, "ok\n"]],
  ["/readyz", (status) => readiness(status())],
  ["/status", (status) => [200, `${JSON.stringify(status())}\n`, "application/json"]],
  ["/metrics", (status) => [200, formatMetrics(status()), "text/plain; version=0.0.4; charset=utf-8"]],
]);

/** Serves health, status and metrics. It changes nothing, and shows no secret. */
export async function serveAdmin(address: Address, status: () => Status): Promise<Listener> {
  const connections = new Set<Socket>();
  const server = createServer({ maxHeaderSize: MAX_HEADER_BYTES }, ({ method, url = "" }, response) => {
    const route = ROUTES.get(url.split("?")[0] as string);
    const answer = (): Answer => {
      if (route === undefined) return [404, `try ${[...ROUTES.keys()].join(", ")}\n`];
      return method === "GET" || method === "HEAD" ? route(status) : [405, "use GET\n"];
    };
    const [code, body, type = "text/plain"] = answer();
    response.writeHead(code, { "Content-Type": type, Allow: "GET, HEAD", Connection: "close" }).end(body);
  });
  server.maxRequestsPerSocket = 1;
  server.on("connection", (socket) => {
    for (const oldest of connections) {
      if (connections.size < MAX_CONNECTIONS) break;
      connections.delete(oldest.destroy());
    }
    connections.add(socket);
    destroyAfter(socket, DEADLINE).on("close", () => connections.delete(socket));
  });
  return {
    address: await bind(server, address, "--admin"),
    close: () => server.close().closeAllConnections(),
  };
}

function readiness({ ready, draining }: Status): Answer {
  return ready ? [200, "ready\n"] : [503, draining ? "draining\n" : "no link\n"];
}
