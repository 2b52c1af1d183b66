import type { Socket } from "node:net";
import { originOf } from "../net/address.js";
import { resetSocket } from "../net/socket.js";
import { hangUp, readFrame, SocketPool, StrangerGone } from "../net/strangers.js";
import type { Origin } from "../protocol/endpoint.js";
import { MissingPreamble } from "../protocol/errors.js";
import { proxyHeaderDecoder } from "../proxy/proxy-header.js";
import { complaintAbout, refusalOf, type Visit, visitDecoder } from "./visit.js";

/** A connection to a site port whose name has been read. All that followed any PROXY header is back on the socket. */
export interface SiteVisitor {
  socket: Socket;
  origin: Origin;
  /** Says that the site is away, with a 502 or an alert, and closes. */
  turnAway(): void;
}

/**
 * What becomes of a visitor. "no_rule": no rule gives the name to a site, or it is a name of the certificate, so a
 * `wss://` listener on the same address gets it. "unknown": a rule covers it, and no client has offered it.
 */
export type SiteRoute = "no_rule" | "unknown" | "away" | ((visitor: SiteVisitor) => void);

/** `name` is in lower case, with no port and no final dot. */
export type SiteRouter = (name: string, scheme: Visit["scheme"]) => SiteRoute;

export type SiteRefusal =
  | "bad_preamble"
  | "malformed_preamble"
  | "bad_site_request"
  | "unknown_site"
  | "site_away"
  | "site_timeout"
  | "site_limit";

export interface SitePortsOptions {
  /** Read at each use, so that they can change. */
  limits(): { timeout: number; size: number };
  wantsProxyHeader(): boolean;
  route: SiteRouter;
  onRefusal(reason: SiteRefusal, origin: Origin | undefined): void;
}

/** The `wss://` listener that shares a site port's address. */
export type Fallback = (socket: Socket, origin: Origin) => void;

/** Reads the name that each visitor to a site port asks for, and hands the connection to whoever has that name. */
export class SitePorts {
  readonly #options: SitePortsOptions;
  /** Visitors that have yet to name a site, and those that are being turned away. */
  readonly #strangers: SocketPool;
  readonly #origins = new WeakMap<Socket, Origin>();

  constructor(options: SitePortsOptions) {
    this.#options = options;
    this.#strangers = new SocketPool({
      limits: options.limits,
      onEvict: (socket, why) => {
        if (!socket.writableEnded) this.#report(why === "timeout" ? "site_timeout" : "site_limit", socket);
        resetSocket(socket);
      },
    });
  }

  accept(socket: Socket, fallback?: Fallback): void {
    this.#strangers.add(socket);
    this.#serve(socket, fallback).catch(() => resetSocket(socket));
  }

  /** Visitors that have reached a site carry on. */
  close(): void {
    for (const socket of this.#strangers) resetSocket(socket);
  }

  async #serve(socket: Socket, fallback: Fallback | undefined): Promise<void> {
    let origin = originOf(socket);
    this.#origins.set(socket, origin);
    if (this.#options.wantsProxyHeader()) {
      origin = (await this.#readProxyHeader(socket)) ?? origin;
      this.#origins.set(socket, origin);
    }

    const visit = await readFrame(socket, visitDecoder()).catch((error: unknown) => {
      if (error instanceof StrangerGone) throw error;
      this.#turnAway(socket, "bad_site_request", complaintAbout(error));
    });
    if (visit === undefined || socket.destroyed) return;

    this.#strangers.delete(socket);
    const route = visit.name === undefined ? "no_rule" : this.#options.route(visit.name, visit.scheme);
    const turnAway = (): void => this.#turnAway(socket, "site_away", refusalOf(visit, "away"));
    if (typeof route === "function") route({ socket, origin, turnAway });
    else if (route === "away") turnAway();
    else if (route === "no_rule" && visit.scheme === "https" && fallback) fallback(socket, origin);
    else this.#turnAway(socket, "unknown_site", refusalOf(visit, "unknown"));
  }

  #readProxyHeader(socket: Socket): Promise<Origin | null> {
    return readFrame(socket, proxyHeaderDecoder).catch((error: unknown) => {
      if (error instanceof MissingPreamble) this.#report("bad_preamble", socket);
      else if (!(error instanceof StrangerGone)) this.#report("malformed_preamble", socket);
      throw error;
    });
  }

  #turnAway(socket: Socket, reason: SiteRefusal, lastWord: Buffer | string): void {
    if (socket.destroyed) return;
    this.#report(reason, socket);
    hangUp(socket, lastWord);
    this.#strangers.add(socket);
  }

  #report(reason: SiteRefusal, socket: Socket): void {
    this.#options.onRefusal(reason, this.#origins.get(socket));
  }
}
