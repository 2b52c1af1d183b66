import type { Socket } from "node:net";
import type { Address } from "../net/address.js";
import { BadRequest, headDecoder, lastResponse, type RequestHead } from "../net/http-head.js";
import { type Listener, listen } from "../net/listen.js";
import { listenAfterDrain } from "../net/listen-after-drain.js";
import { isOwnCall } from "../net/own-calls.js";
import { resetSocket } from "../net/socket.js";
import { hangUp, readFrame, SocketPool } from "../net/strangers.js";
import type { Inspection, Logger, Status, StreamList } from "../role/types.js";
import { objectionTo } from "./local-caller.js";
import { formatMetrics } from "./metrics.js";

/** A caller shows no key, so it stays in the pool while its one request is answered. */
const POOL_LIMITS = { size: 16, timeout: 5000 };
const MAX_HEAD_BYTES = 8192;
const MAX_LISTED_STREAMS = 1000;

const HEADERS = { Allow: "GET, HEAD", "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff" };

/** What the endpoint asks of a role. */
export interface Reportable {
  readonly unready: string | undefined;
  status(): Status;
  inspect(): Inspection;
  listStreams(limit: number): StreamList;
}

type Answer = [status: string, body: string, type?: string];

interface Route {
  answer(role: Reportable): Answer;
  /** It shows targets or peers' addresses, so only a local caller may ask. */
  guarded?: true;
}

const OK = "200 OK";
const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

const ROUTES = new Map<string, Route>([
  ["/healthz", { answer: () => [OK, "ok\n"] }],
  ["/readyz", { answer: readiness }],
  ["/status", { answer: (role) => json(role.status()) }],
  ["/metrics", { answer: (role) => [OK, formatMetrics(role.status()), METRICS_TYPE] }],
  ["/streams", { answer: (role) => json(role.listStreams(MAX_LISTED_STREAMS)), guarded: true }],
  ["/details", { answer: (role) => json(role.inspect()), guarded: true }],
]);

/** Serves health, status and metrics. It changes nothing, and shows no secret. */
export async function serveAdmin(address: Address, role: Reportable, log: Logger): Promise<Listener> {
  const callers = new SocketPool({ limits: () => POOL_LIMITS, onEvict: resetSocket });

  function objection(socket: Socket, { headers }: RequestHead): string | undefined {
    if (isOwnCall(socket, address)) return "this may not be asked through the tunnel";
    return objectionTo("path" in address ? null : (socket.remoteAddress ?? ""), headers);
  }

  function answer(socket: Socket, head: RequestHead): Answer {
    const route = ROUTES.get(head.url.split("?")[0] as string);
    if (route === undefined) return ["404 Not Found", `try ${[...ROUTES.keys()].join(", ")}\n`];
    if (head.method !== "GET" && head.method !== "HEAD") return ["405 Method Not Allowed", "use GET\n"];
    const why = route.guarded && objection(socket, head);
    return why ? ["403 Forbidden", `${why}\n`] : route.answer(role);
  }

  async function serve(socket: Socket): Promise<void> {
    const head = await readFrame(socket, headDecoder(MAX_HEAD_BYTES));
    const [status, body, type = "text/plain"] = answer(socket, head);
    const headers = { "Content-Type": type, ...HEADERS };
    hangUp(socket, lastResponse(status, body, { method: head.method, headers }), POOL_LIMITS.timeout);
  }

  function accept(socket: Socket): void {
    callers.add(socket);
    serve(socket).catch((error) =>
      error instanceof BadRequest ? hangUp(socket, lastResponse(error.status, "")) : socket.destroy(),
    );
  }

  const listener = await listenAfterDrain(address, () => listen(address, "--admin", accept), log);
  return {
    address: listener.address,
    close(): void {
      listener.close();
      for (const socket of callers) resetSocket(socket);
    },
  };
}

function json(value: object): Answer {
  return [OK, `${JSON.stringify(value)}\n`, "application/json"];
}

function readiness({ unready }: Reportable): Answer {
  return unready === undefined ? [OK, "ready\n"] : ["503 Service Unavailable", `${unready}\n`];
}
