import type { Socket } from "node:net";
import { GatheringBuffer, type ReadBuffer } from "../framing/read-buffer.js";
import { Charge } from "../net/charge.js";
import { PeerMonitor } from "../net/peer-monitor.js";
import { resetSocket } from "../net/socket.js";
import type { Sink } from "../protocol/streams/delivery.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Stream } from "../protocol/streams/stream.js";
import { HeadScanner, parseResponse } from "./http-head.js";
import { forwardResponse, type Request, type Response } from "./http-message.js";
import { connectionField, encodeHead, failureReply, type Reply, reply } from "./http-replies.js";

/** How long a target has to close once its connection is no longer needed, in milliseconds. */
const CLOSE_TIMEOUT = 10_000;
/** How long a target must be silent before it is told that the application has ended its side. */
const SILENCE = 1000;
/** Interim responses are costly to parse for their size, so a target may not send them without end. */
const MAX_HEADS = 1000;

const NO_RESPONSE = reply(502, "tunnel: the target sent no valid HTTP response");

/** The application's connection, as an exchange sees it. Of the last three, at most one is called, and once. */
export interface Downstream {
  socket: Socket;
  /** When the socket was connected. */
  since: number;
  /** Whether it takes no request after this one. */
  closing(): boolean;
  /** The stream has room for more of the request's body. */
  onRoom(): void;
  /** The kernel has the whole response. */
  onComplete(keepAlive: boolean): void;
  /** There will be no response, and none has been begun. `silent` if the target sent no byte at all. */
  onFailure(reply: Reply, silent: boolean): void;
  /** The target has agreed to another protocol, and the application has been told. */
  onUpgrade(): void;
}

/**
 * One request and its response, over a stream. Only the stream's clean end can complete a response that has no
 * length, and any other cut resets the application. Afterwards this watches the idle stream until its next use.
 */
export class Exchange implements Sink {
  readonly stream: Stream;
  readonly request: Request;

  readonly #downstream: Downstream;
  readonly #input = new GatheringBuffer();
  readonly #scanner = new HeadScanner();
  readonly #monitor: PeerMonitor;
  /** For the request's head, and for what waits here of either side's bytes. */
  readonly #charge: Charge;
  /** "flushing": the kernel has yet to take the response's end. "answered": only the request's body is left. */
  #state: "silent" | "head" | "body" | "flushing" | "answered" | "idle" | "over" = "silent";
  #response: Response | undefined;
  /** Whether the application, and the target, may be given another request. */
  readonly #keepAlive = { application: false, target: true };
  #heads = 0;
  #upgraded = false;
  #hasRoom = true;
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: Stream, request: Request, downstream: Downstream) {
    const { socket, since } = downstream;
    this.stream = stream;
    this.request = request;
    this.#downstream = downstream;
    this.#charge = new Charge(stream.budget);
    this.#monitor = new PeerMonitor(socket, stream, since, () => resetSocket(socket));
    this.#monitor.watch();
    stream.write(request.head);
    stream.attach(this);
  }

  /** Whether the stream can take another request. */
  get reusable(): boolean {
    return this.#state === "idle" && this.stream.failure === undefined;
  }

  /**
   * Passes on what `input` holds of the request's body, and leaves the rest. `ended` if no more will come.
   * Returns whether more input is needed.
   */
  sendRequest(input: ReadBuffer, ended: boolean): boolean {
    const { body } = this.request;
    if (this.#state === "idle" || this.#state === "over") return false;
    if (!body.complete && this.#hasRoom) {
      try {
        const bytes = Buffer.concat(body.read(input));
        if (ended && !body.complete) throw new Error("the body was cut short");
        this.#hasRoom = this.stream.write(bytes);
      } catch {
        this.#onRequestCut();
        return false;
      }
    }
    this.#charge.bytes = this.request.head.length + input.length + this.#input.length;
    if (!body.complete) return this.#hasRoom;
    if (this.#state === "answered") this.#complete();
    else if (ended && input.length === 0 && !this.request.upgrade) this.#endWhenSilent();
    return false;
  }

  /** The stream is no longer needed. It ends cleanly only between two messages. */
  close(): void {
    const state = this.#state;
    if (state === "over") return;
    this.#stop("over");
    if (state === "idle") {
      const timer = setTimeout(() => this.stream.reset(), CLOSE_TIMEOUT).unref();
      this.stream.whenClosed(() => clearTimeout(timer));
      this.stream.end();
    } else {
      this.stream.reset();
    }
  }

  // These four act in a later tick, since `attach` can call them before the connection holds this exchange.

  /** Bytes count as taken only once the kernel has them, so nothing piles up here, and a drain waits for them. */
  deliver(views: Buffer[], done: () => void): boolean {
    const bytes = Buffer.concat(views);
    process.nextTick(() => this.#onData(bytes, done));
    return false;
  }

  end(): void {
    process.nextTick(() => {
      const last = this.#state === "body" ? this.#response?.body.end() : undefined;
      if (last) this.#sendResponse(last, () => {});
      else this.#onTargetGone(NO_RESPONSE);
    });
  }

  reset(reason: Reason): void {
    process.nextTick(() => this.#onTargetGone(failureReply(reason)));
  }

  resume(): void {
    this.#hasRoom = true;
    process.nextTick(() => this.#downstream.onRoom());
  }

  #onData(bytes: Buffer, done: () => void): void {
    if (this.#state === "silent") this.#state = "head";
    if (this.#state !== "head" && this.#state !== "body") {
      // Bytes behind a whole response spoil only the stream.
      this.stream.reset();
      return;
    }
    let output: Buffer[];
    this.#input.append(bytes);
    try {
      output = [...this.#readHeads(), ...(this.#response?.body.read(this.#input) ?? [])];
    } catch {
      this.#onTargetGone(NO_RESPONSE);
      return;
    }
    this.#sendResponse(output, done);
  }

  /** The interim heads and the final one, as far as they have arrived. */
  *#readHeads(): Generator<Buffer> {
    const { request } = this;
    while (this.#response === undefined) {
      const text = this.#scanner.take(this.#input);
      if (text === undefined) {
        const start = this.#input.peek(Math.min(this.#input.length, 4)).toString("latin1");
        if (!"HTTP".startsWith(start.trimStart().toUpperCase())) throw new Error("another protocol");
        return;
      }
      if (++this.#heads > MAX_HEADS) throw new Error("too many interim responses");
      const head = parseResponse(text);
      const response = forwardResponse(head, request);
      if (head.status === 101) {
        if (!request.upgrade) throw new Error("an upgrade that was not asked for");
        this.#response = response;
        this.#upgraded = true;
        yield encodeHead(response.line, response.fields);
        yield this.#input.take(this.#input.length);
      } else if (head.status >= 200) {
        this.#response = response;
        this.#keepAlive.target &&= response.keepAlive && request.keepAlive;
        this.#keepAlive.application = this.#mayGoOn(response);
        yield encodeHead(response.line, [...response.fields, connectionField(this.#keepAlive.application)]);
      } else if (request.version === "1.1") {
        if (head.status === 100) request.expectsContinue = false;
        yield encodeHead(response.line, response.fields);
      }
    }
  }

  /** Whether the application's next bytes will surely be a request. */
  #mayGoOn({ delimited }: Response): boolean {
    const { keepAlive, upgrade, body, expectsContinue } = this.request;
    // What follows a declined upgrade may not be HTTP, and the rest of a body needs a target that takes it.
    const aligned = !upgrade && (body.complete || (this.#keepAlive.target && !expectsContinue));
    return keepAlive && delimited && aligned && !this.#downstream.closing();
  }

  #sendResponse(output: Buffer[], done: () => void): void {
    if (this.#response) this.#state = this.#response.body.complete ? "flushing" : "body";
    if (this.#state === "flushing" && this.#input.length > 0) this.#keepAlive.target = false;
    this.#downstream.socket.write(Buffer.concat(output), (error) => {
      if (!error && this.#state === "flushing") this.#onFlushed();
      done();
    });
  }

  #onFlushed(): void {
    const { application, target } = this.#keepAlive;
    if (this.#upgraded) {
      this.#stop("over");
      this.#downstream.onUpgrade();
    } else if (application && target && !this.request.body.complete) {
      this.#state = "answered";
    } else {
      this.#complete();
    }
  }

  #complete(): void {
    const { complete } = this.request.body;
    if (complete) this.#stop("idle");
    if (!complete || !this.#keepAlive.target) this.close();
    this.#downstream.onComplete(complete && this.#keepAlive.application);
  }

  #onTargetGone(reply: Reply): void {
    const state = this.#state;
    this.#keepAlive.target = false;
    if (state === "answered") this.#complete();
    if (state === "answered" || state === "flushing") return;
    this.close();
    if (state === "body") resetSocket(this.#downstream.socket);
    else if (state === "silent" || state === "head") this.#downstream.onFailure(reply, state === "silent");
  }

  /** An application that has its whole answer may stop sending, and must not lose that answer to a reset. */
  #onRequestCut(): void {
    this.#hasRoom = false;
    if (this.#state === "flushing" || this.#state === "answered") {
      this.#onTargetGone(NO_RESPONSE);
    } else {
      this.close();
      resetSocket(this.#downstream.socket);
    }
  }

  /**
   * The application may have left, or may be waiting for its answer. Many servers abandon a request at such
   * an end, so the target learns of it only by being silent. If it speaks, our write finds out which it was.
   */
  #endWhenSilent(): void {
    const { stream } = this;
    const received = stream.bytesReceived;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      if (stream.bytesReceived === received && stream.buffered === 0) stream.end();
      else this.#endWhenSilent();
    }, SILENCE).unref();
  }

  #stop(state: "idle" | "over"): void {
    this.#state = state;
    this.#charge.bytes = 0;
    this.#monitor.stop();
    clearTimeout(this.#timer);
  }
}
