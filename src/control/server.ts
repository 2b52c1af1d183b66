import { createServer, type Server, type Socket } from "node:net";
import { inWords, TunnelError, withoutKeys } from "../errors.js";
import { type Request, receive, send } from "./messages.js";

const MAX_CALLERS = 64;
const MAX_REQUEST_LENGTH = 64 * 1024;
/** Progress reports are left out while this much waits for a caller that does not read. */
const MAX_UNSENT_BYTES = 64 * 1024;
/** How long a caller may take to send its request, and to read the result, in milliseconds. */
const CALLER_TIMEOUT = 5000;

export type Progress = (report: object) => void;
/** Gives the result. What it throws reaches the caller as an error, with the code of a `TunnelError`. */
export type Handler = (request: Request, progress: Progress) => object | Promise<object>;
/** By command name. */
export type Handlers = Record<string, Handler>;

export function dispatch(handlers: Handlers, request: Request, progress: Progress): ReturnType<Handler> {
  const handler = Object.hasOwn(handlers, request.command) ? handlers[request.command] : undefined;
  if (handler !== undefined) return handler(request, progress);
  throw new TunnelError("UNSUPPORTED", "this tunnel does not take that command (is it an older release?)");
}

/** A server that answers one request on each connection, and keeps no process alive. */
export function createControlServer(handle: Handler, secret?: string): Server {
  const callers = new Set<Socket>();
  const silent = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    const forget = (caller: Socket): void => void [callers.delete(caller), silent.delete(caller)];
    socket.unref().on("error", () => {});
    // Callers that say nothing make way, so that they cannot keep `tunnel stop` out.
    const [oldest = socket] = silent;
    if (callers.size >= MAX_CALLERS) forget(oldest.destroy());
    if (socket.destroyed) return;
    callers.add(socket);
    silent.add(socket.on("close", () => forget(socket)));
    void serve(socket, secret, (request, progress) => {
      silent.delete(socket);
      return handle(request, progress);
    });
  });
  return server.unref();
}

async function serve(socket: Socket, secret: string | undefined, handle: Handler): Promise<void> {
  const deadline = (): NodeJS.Timeout => setTimeout(() => socket.destroy(), CALLER_TIMEOUT).unref();
  try {
    const timer = deadline();
    const request = await readRequest(socket, secret).finally(() => clearTimeout(timer));
    const result = await handle(request, (progress) => {
      if (socket.writableLength < MAX_UNSENT_BYTES) send(socket, { progress });
    });
    send(socket, { result });
  } catch (error) {
    const code = error instanceof TunnelError ? error.code : "REJECTED";
    send(socket, { error: { code, message: withoutKeys(inWords(error)) } });
  }
  const timer = deadline();
  // Closing with input unread would reset the connection, and lose the answer.
  socket.on("close", () => clearTimeout(timer)).end();
  socket.resume();
}

async function readRequest(socket: Socket, secret: string | undefined): Promise<Request> {
  const messages = receive(socket, MAX_REQUEST_LENGTH);
  try {
    if (secret !== undefined)
      await (await import("./proof.js")).proveSecret(socket, messages, secret, "process");
    const { value } = await messages.next();
    if (typeof value?.command !== "string") throw new Error("a request must name its command");
    return value as Request;
  } finally {
    await messages.return(undefined);
  }
}
