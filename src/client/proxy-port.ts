import type { Socket } from "node:net";
import { formatAddress, remoteEndpoint } from "../net/address.js";
import { handshakeLimit } from "../net/descriptors.js";
import { join } from "../net/join.js";
import { destroyAfter, endWasReset, resetSocket } from "../net/socket.js";
import type { Stream } from "../protocol/streams/stream.js";
import { type Authorize, negotiate } from "../proxy/negotiation.js";
import { ProxyRefusal, type ProxyRequest } from "../proxy/request.js";
import type { Reporter } from "../role/reporter.js";
import type { SharedSettings } from "../role/settings.js";
import type { Switchboard } from "./switchboard.js";
import { associate } from "./udp-association.js";

/** How long an application that was refused has to read why, in milliseconds. */
const LINGER = 1000;

export interface ProxyPortOptions {
  switchboard: Switchboard;
  reporter: Reporter;
  settings(): SharedSettings;
  authorize(): Authorize | undefined;
}

/** Turns the SOCKS5 and HTTP CONNECT requests of applications into streams. */
export class ProxyPort {
  readonly #options: ProxyPortOptions;
  /** Connections that have no request yet, or are being turned away. Oldest first. */
  readonly #unfinished = new Set<Socket>();

  constructor(options: ProxyPortOptions) {
    this.#options = options;
  }

  accept(socket: Socket): void {
    const { switchboard, reporter, settings, authorize } = this.#options;
    const from = socket.remoteAddress && formatAddress(remoteEndpoint(socket));
    this.#watch(socket);
    negotiate(socket, authorize(), settings().handshakeTimeout).then(
      ({ request, payload }) => {
        const { command, endpoint } = request;
        if (command === "udp" && from === undefined) {
          // A Unix socket has no address to tie datagrams to.
          reporter.refuseConnection("bad_proxy_request", { target: command });
          return this.#turnAway(socket, request.failure("unsupported"));
        }
        this.#unfinished.delete(socket);
        switchboard.open(
          command === "udp" ? { kind: command } : { kind: command, endpoint },
          from,
          (stream) => {
            if (typeof stream === "string") this.#turnAway(socket, request.failure(stream));
            else this.#awaitReplies(socket, request, payload, stream);
          },
        );
      },
      (error: unknown) => {
        if (!(error instanceof ProxyRefusal)) return void socket.destroy();
        reporter.refuseConnection(error.reason, { from });
        this.#turnAway(socket, error.reply);
      },
    );
  }

  close(): void {
    for (const socket of this.#unfinished) resetSocket(socket);
  }

  /** Success is reported only as the server reports it: once for most requests, and twice for BIND. */
  #awaitReplies(socket: Socket, request: ProxyRequest, payload: Buffer, stream: Stream): void {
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
      if (awaited > 0) this.#turnAway(socket, request.failure(stream.failure?.reason ?? "reset"));
    });
    stream.onReply = (bound) => {
      if (awaited === 0) return;
      if (--awaited === 0) socket.off("close", abandon).off("end", onEnd);
      if (request.command === "udp") {
        this.#associate(socket, request, stream);
        return;
      }
      socket.write(request.success(bound));
      if (awaited === 0) join(socket, stream);
    };
  }

  #associate(control: Socket, request: ProxyRequest, stream: Stream): void {
    associate(control, request.endpoint.port, stream, this.#options.reporter).then(
      (relay) => control.write(request.success(relay)),
      () => stream.reset(),
    );
    stream.whenClosed(() => (stream.failure ? resetSocket(control) : control.destroy()));
  }

  /** Input is read and dropped meanwhile, since closing on unread input sends a reset ahead of the reply. */
  #turnAway(socket: Socket, reply: Buffer): void {
    if (socket.destroyed) return;
    this.#watch(socket);
    destroyAfter(socket, LINGER).end(reply).resume();
  }

  #watch(socket: Socket): void {
    if (this.#unfinished.has(socket)) return;
    const { reporter, settings } = this.#options;
    for (const oldest of this.#unfinished) {
      if (this.#unfinished.size < handshakeLimit(settings().maxHandshakes)) break;
      reporter.refuseConnection("handshake_limit", {});
      this.#unfinished.delete(oldest);
      resetSocket(oldest);
    }
    this.#unfinished.add(socket);
    socket.once("close", () => this.#unfinished.delete(socket));
  }
}
