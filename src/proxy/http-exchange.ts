import {
  type ClientRequest,
  request as httpRequest,
  type IncomingMessage,
  type InformationEvent,
  type ServerResponse,
} from "node:http";
import { Duplex } from "node:stream";
import type { Sink } from "../protocol/streams/delivery.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Stream } from "../protocol/streams/stream.js";
import { contentLength, endToEnd, hasBody, type RequestTarget, upgradeHeaders } from "./http-message.js";
import { encodeHead, failureReply, type Header, type Reply, reply } from "./http-replies.js";
import type { HttpWire } from "./http-wire.js";

const MAX_RESPONSE_HEAD_BYTES = 64 * 1024;
/** How long a target has to close once it has answered, in milliseconds. */
const CLOSE_TIMEOUT = 10_000;
/** How long a target must be silent before it is told that the application has ended its side. */
const SILENCE = 1000;

const NO_RESPONSE = reply(502, "tunnel: the target sent no valid HTTP response");

export interface ExchangeOptions {
  request: IncomingMessage;
  response: ServerResponse;
  target: RequestTarget;
  wire: HttpWire;
  /** Sends the response's head, with whatever the connection has to add. */
  writeHead(status: number, phrase: string | undefined, headers: Header[]): void;
  /** There will be no response from the target, and none has been begun. */
  onFailure(reply: Reply): void;
  /** Given if the request asks for another protocol. Called if the target agrees, to take the stream over. */
  onUpgrade?: (() => void) | undefined;
}

/**
 * One request and its response, over a stream of their own. Only the stream's clean end is ever shown to the
 * parser, so that a reset cannot pass for the end of a response that has no length.
 */
export class Exchange implements Sink {
  readonly #stream: Stream;
  readonly #options: ExchangeOptions;
  /** What `node:http` takes for the target's socket. */
  readonly #pipe: Duplex;
  readonly #outgoing: ClientRequest;
  #state: "asking" | "relaying" | "upgrading" | "over" = "asking";
  #answer: IncomingMessage | undefined;
  #onRoom: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: Stream, options: ExchangeOptions) {
    this.#stream = stream;
    this.#options = options;
    this.#pipe = new Duplex({
      read: () => {},
      write: (bytes: Buffer, _encoding, callback) => {
        if (stream.write(bytes)) callback();
        else this.#onRoom = callback;
      },
    });
    this.#outgoing = httpRequest({
      createConnection: () => this.#pipe,
      method: options.request.method,
      path: options.target.path,
      setHost: false,
      maxHeaderSize: MAX_RESPONSE_HEAD_BYTES,
      insecureHTTPParser: false,
    });
    // Past its default count, Node would drop headers without a word.
    this.#outgoing.maxHeadersCount = 0;
  }

  start(): void {
    const { response, wire } = this.#options;
    wire.watchOver(this.#stream);
    this.#outgoing
      .on("information", (answer) => this.#onInterim(answer))
      .on("response", (answer) => this.#guard(() => this.#onResponse(answer)))
      .on("upgrade", (answer, _pipe, early) => this.#onUpgrade(answer, early))
      .on("error", () => this.#onBadResponse());
    response.on("finish", () => this.#finish());
    this.#stream.whenClosed(() => clearTimeout(this.#timer));
    this.#guard(() => this.#sendRequest());
    this.#stream.attach(this);
  }

  /**
   * The application may have left, or may be waiting for its answer. Many servers abandon a request at such
   * an end, so the target learns of it only by being silent. If it speaks, our write finds out which it was.
   */
  onApplicationEnd(): void {
    if (this.#state === "over" || this.#options.onUpgrade) return;
    const received = this.#stream.bytesReceived;
    this.#setTimer(SILENCE, () => {
      const silent = this.#stream.bytesReceived === received && this.#stream.buffered === 0;
      if (silent && this.#outgoing.writableFinished) this.#stream.end();
      else this.onApplicationEnd();
    });
  }

  /** The application's connection is gone. */
  abandon(): void {
    if (this.#stop()) this.#stream.reset();
  }

  /** Bytes count as taken only once the kernel has them, so nothing piles up here, and a drain waits for them. */
  deliver(views: Buffer[], done: () => void): boolean {
    const bytes = Buffer.concat(views);
    process.nextTick(() => {
      if (this.#state === "over") this.#stream.reset();
      else this.#pipe.push(bytes);
    });
    setImmediate(() =>
      this.#options.wire.flush(() => {
        if (this.#state === "upgrading" && this.#stop()) this.#options.onUpgrade?.();
        done();
      }),
    );
    return false;
  }

  end(): void {
    process.nextTick(() => this.#state === "over" || this.#pipe.push(null));
  }

  reset(reason: Reason): void {
    this.#fail(failureReply(reason));
  }

  resume(): void {
    const onRoom = this.#onRoom;
    this.#onRoom = undefined;
    if (onRoom) process.nextTick(onRoom);
  }

  #sendRequest(): void {
    const { request, target, onUpgrade } = this.#options;
    const outgoing = this.#outgoing;
    const coding = request.headers["transfer-encoding"];
    const headers: Header[] = [
      ["Host", target.authority],
      ...endToEnd(request).filter(([name]) => name.toLowerCase() !== "host"),
      ...(onUpgrade ? upgradeHeaders(request) : [["Connection", "close"] as Header]),
      ...(coding ? [["Transfer-Encoding", coding] as Header] : contentLength(request)),
    ];
    for (const [name, value] of headers) outgoing.appendHeader(name, value);
    if (!hasBody(request)) {
      outgoing.end();
      return;
    }
    sendHead(outgoing);
    request.pipe(outgoing, { end: false });
    request.on("end", () => this.#guard(() => endLike(request, outgoing)));
  }

  #onInterim(answer: InformationEvent): void {
    const { request, response, wire } = this.#options;
    if (this.#state !== "asking" || request.httpVersion !== "1.1") return;
    if (answer.statusCode === 100) response.writeContinue();
    else wire.write(encodeHead(statusLine(answer), endToEnd(answer)));
  }

  #onResponse(answer: IncomingMessage): void {
    const { response, writeHead } = this.#options;
    const { statusCode = 0, statusMessage, headers } = answer;
    if (this.#state !== "asking") return;
    // We asked for no other coding, and could not name it to the application.
    if (statusCode < 200 || !/^chunked$/i.test(headers["transfer-encoding"] ?? "chunked")) {
      this.#fail(NO_RESPONSE);
      return;
    }
    writeHead(statusCode, statusMessage, [...endToEnd(answer), ...contentLength(answer)]);
    this.#state = "relaying";
    sendHead(response);
    answer
      .on("data", (bytes: Buffer) => this.#state === "relaying" && response.write(bytes))
      .on("end", () => this.#state === "relaying" && this.#guard(() => endLike(answer, response)))
      .on("error", () => this.#fail(NO_RESPONSE));
    this.#answer = answer;
  }

  /** Bytes behind a whole response are an error to the parser, and spoil nothing. */
  #onBadResponse(): void {
    if (!this.#answer?.complete) this.#fail(NO_RESPONSE);
  }

  #onUpgrade(answer: IncomingMessage, early: Buffer): void {
    const { wire, onUpgrade } = this.#options;
    if (onUpgrade === undefined || this.#state !== "asking") {
      this.#fail(NO_RESPONSE);
      return;
    }
    this.#state = "upgrading";
    wire.write(encodeHead(statusLine(answer), [...endToEnd(answer), ...upgradeHeaders(answer)]));
    wire.write(early);
  }

  /** The kernel has the whole response. */
  #finish(): void {
    const sentAll = this.#outgoing.writableFinished;
    if (!this.#stop()) return;
    if (sentAll) {
      this.#setTimer(CLOSE_TIMEOUT, () => this.#stream.reset());
      this.#stream.end();
    } else {
      this.#stream.reset();
    }
  }

  #fail(reply: Reply): void {
    const { response, wire, onFailure } = this.#options;
    const begun = this.#state !== "asking" || response.headersSent;
    if (!this.#stop()) return;
    // This can be called from within the session, which must not be entered again.
    process.nextTick(() => {
      this.#stream.reset();
      if (begun) wire.destroy();
      else onFailure(reply);
    });
  }

  /** True the first time. */
  #stop(): boolean {
    if (this.#state === "over") return false;
    this.#state = "over";
    clearTimeout(this.#timer);
    this.#options.request.unpipe().resume();
    this.#pipe.destroy();
    return true;
  }

  /** Node throws at some things that its own parser lets through. */
  #guard(step: () => void): void {
    try {
      step();
    } catch {
      this.#fail(NO_RESPONSE);
    }
  }

  #setTimer(ms: number, task: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(task, ms).unref();
  }
}

/** Unlike `flushHeaders`, this leaves bytes over 127 as they are. */
function sendHead(message: ClientRequest | ServerResponse): void {
  message.write("", "latin1");
}

function endLike(incoming: IncomingMessage, outgoing: ClientRequest | ServerResponse): void {
  outgoing.addTrailers(endToEnd(incoming, incoming.rawTrailers));
  outgoing.end();
}

function statusLine({ statusCode, statusMessage }: IncomingMessage | InformationEvent): string {
  return `HTTP/1.1 ${statusCode} ${statusMessage}`;
}
