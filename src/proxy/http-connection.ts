import { createServer, type IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { splice } from "../net/splice.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Stream } from "../protocol/streams/stream.js";
import { challenge, connectRequest } from "./http-connect.js";
import { Exchange } from "./http-exchange.js";
import { hasBody, mayUpgrade, pairs, parseTarget } from "./http-message.js";
import {
  encodeHead,
  failureReply,
  type Header,
  MAX_HEAD_BYTES,
  malformed,
  oversized,
  type Reply,
} from "./http-replies.js";
import { HttpWire } from "./http-wire.js";
import { type Authorize, ProxyRefusal, type ProxyRequest, parseAuthority } from "./request.js";

/** How many requests may wait behind the one that is being served. apt sends 10 ahead. */
const MAX_PIPELINED = 128;

const SERVER_OPTIONS = {
  maxHeaderSize: MAX_HEAD_BYTES,
  requireHostHeader: false,
  insecureHTTPParser: false,
  shouldUpgradeCallback: mayUpgrade,
};

/** What a connection needs from the proxy port. */
export interface HttpHost {
  authorize(): Authorize | undefined;
  /** How long the next request may take to arrive, in milliseconds. */
  idleTimeout(): number;
  /** Calls `done` once. */
  open(endpoint: Endpoint, done: (result: Stream | Reason) => void): void;
  /** The connection has no stream, so nothing else bounds how many there are like it. */
  onStreamless(): void;
  /** Each of these three takes the socket back. */
  onConnect(request: ProxyRequest, payload: Buffer): void;
  onRefusal(refusal: ProxyRefusal): void;
  onDone(): void;
}

/** An application's connection that speaks plain HTTP. Its requests are judged and served one at a time. */
export class HttpConnection {
  readonly #socket: Socket;
  readonly #host: HttpHost;
  readonly #waiting: (() => void)[] = [];
  #wire: HttpWire;
  #state: "idle" | "serving" | "serving_last" | "over" = "idle";
  #exchange: Exchange | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  /** `unread` is what was taken from the socket already. */
  constructor(socket: Socket, unread: Buffer, host: HttpHost) {
    this.#socket = socket;
    this.#host = host;
    this.#wire = this.#parse(unread);
    this.#next();
  }

  /** Closes once the request that is being served has its response. */
  close(): void {
    if (this.#state === "idle") this.#hangUp();
    else if (this.#state === "serving") this.#state = "serving_last";
  }

  #parse(unread: Buffer): HttpWire {
    const wire = new HttpWire(this.#socket, unread);
    const server = createServer(SERVER_OPTIONS);
    // The deadlines are ours, no header is dropped unseen, and a half-close cuts no response short.
    Object.assign(server, { keepAliveTimeout: 0, maxHeadersCount: 0, httpAllowHalfOpen: true });

    let latest: IncomingMessage | undefined;
    const onRequest = (request: IncomingMessage, response: ServerResponse): void => {
      latest = request;
      this.#enqueue(() => this.#serve(request, response));
    };
    // What a request expects is for its target to answer.
    for (const event of ["request", "checkContinue", "checkExpectation"]) server.on(event, onRequest);
    // Node stops parsing behind these two, and would let further input flow away while they wait their turn.
    server.on("connect", (request, _wire, behind) => {
      const early = Buffer.concat([behind, wire.stopReading()]);
      this.#enqueue(() => this.#connect(request, early));
    });
    server.on("upgrade", (request, _wire, behind) => {
      const early = Buffer.concat([behind, wire.stopReading()]);
      this.#enqueue(() => this.#upgrade(request, early));
    });
    server.on("clientError", ({ code }: NodeJS.ErrnoException) => {
      if (latest?.complete === false) wire.destroy();
      else this.#enqueue(() => this.#refuse(code === "HPE_HEADER_OVERFLOW" ? oversized() : malformed()));
    });
    server.emit("connection", wire);
    wire.on("end", () => this.#passOnEnd());
    wire.on("finish", () => this.#hangUp());
    wire.on("close", () => this.#wire === wire && this.#stop());
    return wire;
  }

  #enqueue(job: () => void): void {
    if (this.#waiting.push(job) > MAX_PIPELINED) this.#wire.destroy();
    // The parser is still at work, and must not have its input taken away under it.
    else process.nextTick(() => this.#state === "idle" && this.#next());
  }

  #next(): void {
    if (this.#state === "over") return;
    const job = this.#waiting.shift();
    this.#exchange = undefined;
    clearTimeout(this.#idleTimer);
    if (this.#state === "serving_last" || this.#wire.writableEnded) {
      this.#hangUp();
    } else if (job) {
      this.#state = "serving";
      job();
    } else {
      this.#state = "idle";
      this.#idleTimer = setTimeout(() => this.#hangUp(), this.#host.idleTimeout());
      this.#host.onStreamless();
    }
  }

  /** `early` is given for an upgrade, and holds what came behind its head. */
  #serve(request: IncomingMessage, response: ServerResponse, early?: Buffer): void {
    const target = this.#challenge(request) ?? parseTarget(request.method ?? "", request.url ?? "");
    if (target instanceof ProxyRefusal) {
      this.#refuse(target);
      return;
    }
    const writeHead = (status: number, phrase: string | undefined, headers: Header[]): void => {
      // What follows an upgrade may not be HTTP. A body that is still coming may be of any length.
      if (early || request.headers.upgrade || (hasBody(request) && !request.complete)) this.close();
      const closing = this.#state === "serving_last" ? ["Connection", "close"] : [];
      response.writeHead(status, phrase, [...closing, ...headers.flat()]);
    };
    const onFailure = ({ status, headers, body }: Reply): void => {
      if (this.#state === "over") return;
      response.statusMessage = "";
      writeHead(status, undefined, headers);
      response.end(body);
      this.#host.onStreamless();
    };
    response.sendDate = false;

    this.#host.open(target.endpoint, (stream) => {
      if (typeof stream === "string") {
        onFailure(failureReply(stream));
      } else if (this.#state === "over") {
        stream.reset();
      } else {
        const onUpgrade = early && ((): void => this.#splice(stream, early));
        const wire = this.#wire;
        this.#exchange = new Exchange(stream, {
          request,
          response,
          target,
          wire,
          writeHead,
          onFailure,
          onUpgrade,
        });
        this.#exchange.start();
        this.#passOnEnd();
      }
    });
    // In a tick of its own, so that the exchange has heard of it first.
    response.on("finish", () => process.nextTick(() => this.#next()));
  }

  #connect(request: IncomingMessage, early: Buffer): void {
    const endpoint = this.#challenge(request) ?? parseAuthority(request.url ?? "") ?? malformed();
    if (endpoint instanceof ProxyRefusal) {
      this.#refuse(endpoint);
      return;
    }
    this.#release();
    this.#host.onConnect(connectRequest(endpoint), early);
  }

  #upgrade(request: IncomingMessage, early: Buffer): void {
    const { method, url, httpVersion, rawHeaders } = request;
    if (mayUpgrade(request)) {
      const response = new ServerResponse(request);
      response.assignSocket(this.#wire as unknown as Socket);
      this.#serve(request, response, early);
      return;
    }
    // A Node that has no `shouldUpgradeCallback` reads the body only if it meets the request without its Upgrade.
    const headers = pairs(rawHeaders).filter(([name]) => name.toLowerCase() !== "upgrade");
    const head = encodeHead(`${method} ${url} HTTP/${httpVersion}`, headers);
    this.#wire.release();
    this.#wire = this.#parse(Buffer.concat([head, early]));
    this.#next();
  }

  #splice(stream: Stream, early: Buffer): void {
    this.#release();
    stream.write(early);
    splice(this.#socket, stream);
  }

  #challenge({ headers }: IncomingMessage): ProxyRefusal | undefined {
    return challenge(this.#host.authorize(), headers["proxy-authorization"]);
  }

  #passOnEnd(): void {
    if (this.#wire.readableEnded && this.#waiting.length === 0) this.#exchange?.onApplicationEnd();
  }

  #refuse(refusal: ProxyRefusal): void {
    this.#release();
    this.#host.onRefusal(refusal);
  }

  #hangUp(): void {
    if (this.#state === "over") return;
    this.#release();
    this.#host.onDone();
  }

  #release(): void {
    this.#stop();
    this.#wire.release();
  }

  #stop(): void {
    this.#state = "over";
    this.#waiting.length = 0;
    clearTimeout(this.#idleTimer);
    this.#exchange?.abandon();
  }
}
