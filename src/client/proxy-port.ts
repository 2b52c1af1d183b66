import type { Socket } from "node:net";
import { formatAddress, remoteEndpoint } from "../net/address.js";
import { handshakeLimit, shortOfDescriptors } from "../net/descriptors.js";
import { endWasReset } from "../net/socket.js";
import { type Eviction, StrangerPool } from "../protocol/stranger-pool.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Request } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import { HttpConnection } from "../proxy/http-connection.js";
import { negotiate } from "../proxy/negotiation.js";
import { type Authorize, ProxyRefusal, type ProxyRequest } from "../proxy/request.js";
import type { Reporter } from "../role/reporter.js";
import type { SharedSettings } from "../role/settings.js";
import { Login } from "./passwords.js";
import type { ClientPlatform } from "./platform.js";
import type { RemotePool, Route } from "./remote-pool.js";

export interface ProxyPortOptions {
  platform: ClientPlatform;
  remotes: Pick<RemotePool, "open" | "route">;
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
  login: Login;
  /** How to be rid of it while it is a stranger. */
  dismiss(why: Eviction | "port_closed"): void;
}

/** Turns the SOCKS and HTTP proxy requests of applications into streams. */
export class ProxyPort {
  readonly #options: ProxyPortOptions;
  readonly #platform: ClientPlatform;
  /** Connections that have no stream and wait for none. */
  readonly #strangers: StrangerPool<Caller>;
  /** Connections that have a stream, or wait for one. */
  readonly #admitted = new Set<Caller>();
  /** Connections that may bring further requests. */
  readonly #plain = new Map<Caller, HttpConnection>();

  constructor(options: ProxyPortOptions) {
    const { platform, reporter, settings } = options;
    this.#options = options;
    this.#platform = platform;
    this.#strangers = new StrangerPool({
      clock: platform.clock,
      limits: () => ({
        timeout: settings().handshakeTimeout,
        size: handshakeLimit(settings().maxHandshakes),
      }),
      onEvict(caller, why): void {
        if (why === "pool_full") reporter.refuseConnection("handshake_limit", {});
        caller.dismiss(why);
      },
    });
  }

  accept(socket: Socket, port?: object): void {
    const from = socket.remoteAddress && formatAddress(remoteEndpoint(socket));
    const caller: Caller = {
      socket,
      port,
      from,
      login: new Login(this.#options.authorize),
      dismiss: () => {},
    };
    socket.once("close", () => {
      this.#strangers.delete(caller);
      this.#admitted.delete(caller);
      this.#plain.delete(caller);
    });
    const deadline = new Promise<void>((expire) => {
      this.#treatAsStranger(caller, (why) => (why === "timeout" ? expire() : this.#platform.reset(socket)));
    });
    this.#negotiate(caller, deadline).catch((error: unknown) => {
      if (error instanceof ProxyRefusal) this.#refuse(caller, error);
      else this.#platform.reset(socket);
    });
  }

  /** Takes no further request on one port, or on any. Those that are under way carry on. */
  close(port?: object): void {
    const concerns = (caller: Caller): boolean => port === undefined || caller.port === port;
    for (const [caller, connection] of this.#plain) if (concerns(caller)) connection.close();
    for (const caller of this.#strangers) if (concerns(caller)) caller.dismiss("port_closed");
  }

  /** Resets the connections that the passwords now in force would not have admitted. */
  review(): void {
    for (const { socket, login } of this.#admitted) if (!login.valid) this.#platform.reset(socket);
  }

  async #negotiate(caller: Caller, deadline: Promise<void>): Promise<void> {
    const { socket } = caller;
    const { request, payload } = await negotiate(socket, () => caller.login.authorize(), deadline);
    if (request !== "plain") this.#serve(caller, request, payload);
    else if (!socket.destroyed) this.#servePlain(caller, payload);
  }

  #servePlain(caller: Caller, unread: Buffer): void {
    const { socket } = caller;
    const { remotes } = this.#options;
    /** Where the connection's latest stream went. */
    let route: Route | undefined;
    const connection: HttpConnection = new HttpConnection(socket, unread, {
      authorize: () => caller.login.authorize(),
      open: (endpoint, done) =>
        this.#open(caller, { kind: "connect", endpoint }, (stream) => {
          route = remotes.route;
          done(stream);
        }),
      reuse: () => {
        this.#admit(caller);
        return route !== undefined && route === remotes.route;
      },
      // A reset could cost it the end of its last response. All that may be unsent is a reply of our own.
      onIdle: () =>
        this.#treatAsStranger(caller, (why) => (why === "timeout" ? connection.hangUp() : socket.destroy())),
      onConnect: (request, payload) => this.#serve(caller, request, payload),
      onUpgrade: (stream) => this.#platform.splice(socket, stream),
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
    this.#admit(caller);
    this.#options.remotes.open(request, caller.from, done);
  }

  #admit(caller: Caller): void {
    this.#strangers.delete(caller);
    if (!caller.socket.destroyed) this.#admitted.add(caller);
  }

  /** Success is reported only as the server reports it: once for most requests, and twice for BIND. */
  #awaitReplies(caller: Caller, request: ProxyRequest, payload: Buffer, stream: Stream): void {
    const { socket } = caller;
    let awaited = request.command === "bind" ? 2 : 1;
    const abandon = (): void => stream.reset();
    // A half-close may be meant for the target. Before a BIND has its peer, it can only mean giving up.
    const onEnd = (): void =>
      void ((request.command === "bind" || endWasReset(socket)) && this.#platform.reset(socket));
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
      if (awaited === 0) this.#platform.splice(socket, stream);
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
    this.#platform.associate(control, request.endpoint, stream, this.#options.reporter).then(
      (relay) => control.write(request.success(relay)),
      () => stream.reset(),
    );
    // Only the application can end an association. Any other ending is a failure.
    stream.whenClosed(() =>
      control.readableEnded && !stream.failure ? control.destroy() : this.#platform.reset(control),
    );
  }

  #refuse(caller: Caller, { reason, reply }: ProxyRefusal): void {
    const { reporter } = this.#options;
    if (reason) reporter.refuseConnection(reason, { from: caller.from });
    else reporter.log.debug({ from: caller.from }, "asked for the proxy password");
    // With no word of failure ahead of it, a clean end would look like an empty success.
    if (reply) this.#hangUp(caller, reply);
    else this.#platform.reset(caller.socket);
  }

  #hangUp(caller: Caller, reply: Buffer = Buffer.alloc(0)): void {
    const { socket } = caller;
    this.#platform.hangUp(socket, reply);
    // Hanging up has a deadline of its own.
    this.#treatAsStranger(caller, (why) => why !== "timeout" && socket.destroy());
  }

  #treatAsStranger(caller: Caller, dismiss: Caller["dismiss"]): void {
    this.#admitted.delete(caller);
    caller.dismiss = dismiss;
    if (!caller.socket.destroyed) this.#strangers.add(caller);
  }
}
