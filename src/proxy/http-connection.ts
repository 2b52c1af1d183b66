import type { Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { GatheringBuffer } from "../framing/read-buffer.js";
import { endWasReset, resetSocket } from "../net/socket.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Stream } from "../protocol/streams/stream.js";
import { authorizationOf, challenge, connectEndpoint, connectRequest, isConnect } from "./http-connect.js";
import { Exchange } from "./http-exchange.js";
import { HeadScanner, parseRequest, type RequestHead } from "./http-head.js";
import { forwardRequest, type Request } from "./http-message.js";
import { failureReply, type Reply, replyHead } from "./http-replies.js";
import { type Authorize, ProxyRefusal, type ProxyRequest } from "./request.js";

/** What a connection needs from the proxy port. */
export interface HttpHost {
  authorize(): Authorize | undefined;
  /** Calls `done` once. */
  open(endpoint: Endpoint, done: (result: Stream | Reason) => void): void;
  /** Admits a request to the stream that was opened last. False if new streams now go to another session. */
  reuse(): boolean;
  /** The connection has no request under way, so it is a stranger again, with a deadline. */
  onIdle(): void;
  /** Each of these four takes the socket back. */
  onConnect(request: ProxyRequest, payload: Buffer): void;
  onUpgrade(stream: Stream): void;
  onRefusal(refusal: ProxyRefusal): void;
  onDone(): void;
}

/**
 * An application's connection that speaks plain HTTP. Its requests are judged and served one at a time, and
 * those that it sends ahead wait in the kernel. Successive requests for one target share a stream, since
 * some logins (NTLM, Negotiate) belong to the connection.
 */
export class HttpConnection {
  readonly #socket: Socket;
  readonly #host: HttpHost;
  readonly #since = performance.now();
  readonly #scanner = new HeadScanner();
  #input = new GatheringBuffer();
  #state: "idle" | "serving" | "serving_last" | "over" = "idle";
  /** The latest, which may be over. */
  #exchange: Exchange | undefined;

  /** `unread` is what was taken from the socket already. */
  constructor(socket: Socket, unread: Buffer, host: HttpHost) {
    this.#socket = socket;
    this.#host = host;
    this.#input.append(unread);
    socket.on("data", this.#onData).on("end", this.#onEnd).on("close", this.#release);
    if (socket.readableEnded) this.#onEnd();
    else this.#read();
  }

  /** Closes once the request that is being served has its response. */
  close(): void {
    if (this.#state === "idle") this.hangUp();
    else if (this.#state === "serving") this.#state = "serving_last";
  }

  /** Closes behind what has been written. */
  hangUp(): void {
    if (this.#state === "over") return;
    this.#release();
    this.#host.onDone();
  }

  readonly #onData = (bytes: Buffer): void => {
    this.#input.append(bytes);
    this.#read();
  };

  readonly #onEnd = (): void => (endWasReset(this.#socket) ? resetSocket(this.#socket) : this.#read());

  /** Uses what input there is. The socket is read on only while more is needed, or to notice its end. */
  #read(): void {
    if (this.#state === "idle") this.#readHead();
    if (this.#state === "over") return;
    const needed =
      this.#state === "idle" || this.#exchange?.sendRequest(this.#input, this.#socket.readableEnded);
    if (needed || this.#input.length === 0) this.#socket.resume();
    else this.#socket.pause();
  }

  #readHead(): void {
    try {
      const text = this.#scanner.take(this.#input);
      if (text !== undefined) this.#judge(parseRequest(text));
      else if (this.#socket.readableEnded) this.hangUp();
    } catch (error) {
      this.#release();
      if (error instanceof ProxyRefusal) this.#host.onRefusal(error);
      else resetSocket(this.#socket);
    }
  }

  #judge(head: RequestHead): void {
    const refusal = challenge(this.#host.authorize(), authorizationOf(head));
    if (refusal) throw refusal;
    if (isConnect(head)) this.#host.onConnect(connectRequest(connectEndpoint(head)), this.#release());
    else this.#serve(forwardRequest(head));
  }

  #serve(request: Request): void {
    const former = this.#exchange;
    this.#state = "serving";
    if (request.answer) {
      this.#answer(request, request.answer);
    } else if (
      former?.reusable &&
      isDeepStrictEqual(former.request.endpoint, request.endpoint) &&
      this.#host.reuse()
    ) {
      this.#start(former.stream, request, true);
    } else {
      former?.close();
      this.#open(request);
    }
  }

  #open(request: Request): void {
    this.#host.open(request.endpoint, (stream) => {
      if (typeof stream === "string") this.#answer(request, failureReply(stream));
      else if (this.#state === "over") stream.reset();
      else this.#start(stream, request, false);
    });
  }

  #start(stream: Stream, request: Request, reused: boolean): void {
    this.#exchange = new Exchange(stream, request, {
      socket: this.#socket,
      since: this.#since,
      closing: () => this.#state !== "serving",
      onRoom: () => this.#state === "idle" || this.#read(),
      onComplete: (keepAlive) => this.#next(keepAlive),
      onFailure: (reply, silent) => {
        // A target may close an idle connection just as a request sets out (RFC 9112, section 9.3.1). If the
        // request cannot be repeated, the application sees what it would see with no proxy, and decides.
        if (!reused || !silent) this.#answer(request, reply);
        else if (request.repeatable) this.#open(request);
        else resetSocket(this.#socket);
      },
      onUpgrade: () => {
        stream.write(this.#release());
        this.#host.onUpgrade(stream);
      },
    });
    this.#read();
  }

  /** Answers in the target's stead. */
  #answer({ method, body, keepAlive: wanted, upgrade }: Request, reply: Reply): void {
    if (this.#state === "over") return;
    const keepAlive = wanted && body.complete && !upgrade && this.#state === "serving";
    const head = replyHead(reply, keepAlive);
    // An application that reads no replies is held to the deadline, and is sent no more of them.
    this.#host.onIdle();
    this.#socket.write(method === "HEAD" ? head : Buffer.concat([head, reply.body]), () =>
      this.#next(keepAlive),
    );
  }

  /** In a turn of its own, so that a long pipeline holds up no other connection. */
  #next(keepAlive: boolean): void {
    setImmediate(() => {
      if (this.#state !== "serving" || !keepAlive) return this.hangUp();
      // The old buffer keeps the store that the largest head needed.
      if (this.#input.length === 0) this.#input = new GatheringBuffer();
      this.#state = "idle";
      this.#read();
      if (this.#state === "idle") this.#host.onIdle();
    });
  }

  /** Lets go of the socket, which is left paused, and returns the bytes that were read from it and not used. */
  readonly #release = (): Buffer => {
    this.#state = "over";
    this.#exchange?.close();
    this.#socket.pause().off("data", this.#onData).off("end", this.#onEnd).off("close", this.#release);
    return this.#input.take(this.#input.length);
  };
}
