import type { Socket } from "node:net";
import { formatAddress, remoteEndpoint } from "../net/address.js";
import { handshakeLimit, shortOfDescriptors } from "../net/descriptors.js";
import { destroyAfter, endWasReset, resetSocket } from "../net/socket.js";
import { splice } from "../net/splice.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Request } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import type { HttpConnection } from "../proxy/http-connection.js";
import { negotiate } from "../proxy/negotiation.js";
import { type Authorize, type Credentials, ProxyRefusal, type ProxyRequest } from "../proxy/request.js";
import type { Reporter } from "../role/reporter.js";
import type { SharedSettings } from "../role/settings.js";
import type { RemotePool } from "./remote-pool.js";
import { associate } from "./udp-association.js";

/** How long an application has to read the last that we say, in milliseconds. */
const LINGER = 1000;

export interface ProxyPortOptions {
  remotes: Pick<RemotePool, "open">;
  reporter: Reporter;
  settings(): SharedSettings;
  /** Asked for each request, so that a reload counts at once. */
  authorize(): Authorize | undefined;
}

/** An application's connection. */
interface Caller {
  socket: Socket;
  from: string | undefined;
  /** What the role calls the port that it came to. */
  port: object | undefined;
  /** What its latest request was judged by. */
  credentials?: Credentials;
}

/** Turns the SOCKS and HTTP proxy requests of applications into streams. */
export class ProxyPort {
  readonly #options: ProxyPortOptions;
  /** Connections that have no stream and wait for none, oldest first, and how to be rid of each. */
  readonly #unfinished = new Map<Caller, () => void>();
  /** Connections that have a stream, or wait for one. */
  readonly #admitted = new Set<Caller>();
  /** Connections that may bring further requests. */
  readonly #plain = new Map<Caller, HttpConnection>();

  constructor(options: ProxyPortOptions) {
    this.#options = options;
  }

  accept(socket: Socket, port?: object): void {
    const caller = { socket, port, from: socket.remoteAddress && formatAddress(remoteEndpoint(socket)) };
    socket.once("close", () => {
      this.#unfinished.delete(caller);
      this.#admitted.delete(caller);
      this.#plain.delete(caller);
    });
    this.#watch(caller, () => resetSocket(socket));
    this.#negotiate(caller).catch((error: unknown) => {
      if (error instanceof ProxyRefusal) this.#refuse(caller, error);
      else resetSocket(socket);
    });
  }

  /** Takes no further request on one port, or on any. Those that are under way carry on. */
  close(port?: object): void {
    const concerns = (caller: Caller): boolean => port === undefined || caller.port === port;
    for (const [caller, connection] of this.#plain) if (concerns(caller)) connection.close();
    for (const [caller, drop] of this.#unfinished) if (concerns(caller)) drop();
  }

  /** Resets the connections that the passwords now in force would not have admitted. */
  review(): void {
    const check = this.#options.authorize();
    if (check === undefined) return;
    for (const { socket, credentials } of this.#admitted) {
      if (!(credentials && check(credentials))) resetSocket(socket);
    }
  }

  #authorize(caller: Caller): Authorize | undefined {
    const check = this.#options.authorize();
    if (check === undefined) return undefined;
    return ({ user, password }) => {
      // Copies, since a view would pin a whole read for as long as the connection lasts.
      caller.credentials = { user: Buffer.from(user), password: Buffer.from(password) };
      return check(caller.credentials);
    };
  }

  async #negotiate(caller: Caller): Promise<void> {
    const { socket } = caller;
    const { settings } = this.#options;
    const authorize = (): Authorize | undefined => this.#authorize(caller);
    const { request, payload } = await negotiate(socket, authorize, settings().handshakeTimeout);
    if (request !== "plain") return this.#serve(caller, request, payload);

    const { HttpConnection } = await import("../proxy/http-connection.js");
    if (socket.destroyed) return;
    const connection = new HttpConnection(socket, payload, {
      authorize,
      idleTimeout: () => settings().handshakeTimeout,
      open: (endpoint, done) => this.#open(caller, { kind: "connect", endpoint }, done),
      // A reset could cost it the end of its last response. All that may be unsent is a reply of our own.
      onStreamless: () => this.#watch(caller, () => socket.destroy()),
      onConnect: (request, payload) => this.#serve(caller, request, payload),
      onRefusal: (refusal) => this.#refuse(caller, refusal),
      onDone: () => this.#hangUp(caller),
    });
    this.#plain.set(caller, connection);
  }

  #serve(caller: Caller, request: ProxyRequest, payload: Buffer): void {
    const { command, endpoint } = request;
    if (command === "udp" && caller.from === undefined) {
      // A Unix socket has no address to tie datagrams to.
      this.#options.reporter.refuseConnection("bad_proxy_request", { target: command });
      this.#hangUp(caller, request.failure("unsupported"));
      return;
    }
    this.#open(caller, command === "udp" ? { kind: command } : { kind: command, endpoint }, (stream) => {
      if (typeof stream === "string") this.#hangUp(caller, request.failure(stream));
      else this.#awaitReplies(caller, request, payload, stream);
    });
  }

  #open(caller: Caller, request: Request, done: (result: Stream | Reason) => void): void {
    this.#unfinished.delete(caller);
    if (!caller.socket.destroyed) this.#admitted.add(caller);
    this.#options.remotes.open(request, caller.from, done);
  }

  /** Success is reported only as the server reports it: once for most requests, and twice for BIND. */
  #awaitReplies(caller: Caller, request: ProxyRequest, payload: Buffer, stream: Stream): void {
    const { socket } = caller;
    let awaited = request.command === "bind" ? 2 : 1;
    const abandon = (): void => stream.reset();
    // A half-close may be meant for the target. Before a BIND has its peer, it can only mean giving up.
    const onEnd = (): void =>
      void ((request.command === "bind" || endWasReset(socket)) && resetSocket(socket));
    socket.on("close", abandon).on("end", onEnd);
    // Either may have happened while the request waited for a link.
    if (socket.destroyed) abandon();
    else if (socket.readableEnded) onEnd();
    if (request.command !== "udp") stream.write(payload);

    stream.whenClosed(() => {
      if (awaited > 0) this.#hangUp(caller, request.failure(stream.failure?.reason ?? "reset"));
    });
    stream.onReply = (bound) => {
      if (awaited === 0) return;
      if (--awaited === 0) socket.off("close", abandon).off("end", onEnd);
      if (request.command === "udp") {
        this.#associate(caller, request, stream);
        return;
      }
      socket.write(request.success(bound));
      if (awaited === 0) splice(socket, stream);
    };
  }

  #associate(caller: Caller, request: ProxyRequest, stream: Stream): void {
    if (shortOfDescriptors()) {
      this.#options.reporter.refuseStream("descriptor_limit", { from: caller.from, target: "udp" });
      stream.reset("descriptor_limit");
      this.#hangUp(caller, request.failure("descriptor_limit"));
      return;
    }
    const control = caller.socket;
    associate(control, request.endpoint, stream, this.#options.reporter).then(
      (relay) => control.write(request.success(relay)),
      () => stream.reset(),
    );
    // Only the application can end an association. Any other ending is a failure.
    stream.whenClosed(() =>
      control.readableEnded && !stream.failure ? control.destroy() : resetSocket(control),
    );
  }

  #refuse(caller: Caller, { reason, reply }: ProxyRefusal): void {
    const { reporter } = this.#options;
    if (reason) reporter.refuseConnection(reason, { from: caller.from });
    else reporter.log.debug({ from: caller.from }, "asked for the proxy password");
    // With no word of failure ahead of it, a clean end would look like an empty success.
    if (reply) this.#hangUp(caller, reply);
    else resetSocket(caller.socket);
  }

  /** Input is read and dropped meanwhile, since closing on unread input sends a reset ahead of the reply. */
  #hangUp(caller: Caller, reply: Buffer = Buffer.alloc(0)): void {
    const { socket } = caller;
    if (socket.destroyed) return;
    destroyAfter(socket, LINGER).end(reply).resume();
    this.#watch(caller, () => socket.destroy());
  }

  #watch(caller: Caller, drop: () => void): void {
    const { reporter, settings } = this.#options;
    this.#admitted.delete(caller);
    this.#unfinished.delete(caller);
    for (const [oldest, dropOldest] of this.#unfinished) {
      if (this.#unfinished.size < handshakeLimit(settings().maxHandshakes)) break;
      reporter.refuseConnection("handshake_limit", {});
      this.#unfinished.delete(oldest);
      dropOldest();
    }
    if (!caller.socket.destroyed) this.#unfinished.set(caller, drop);
  }
}
