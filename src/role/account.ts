import { shortOfDescriptors } from "../net/descriptors.js";
import { systemClock } from "../protocol/clock.js";
import { ProtocolError } from "../protocol/errors.js";
import type { Budget } from "../protocol/memory/budget.js";
import type { Meter, SessionContext, SessionEnding } from "../protocol/session/session.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Request } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import { describeEnding } from "./describe.js";
import { Pacer } from "./pacer.js";
import type { Reporter, Subject } from "./reporter.js";
import { limitsOf, type SharedSettings } from "./settings.js";
import { Allowance } from "./throttle.js";
import type { Logger, PeerStatus } from "./types.js";

/** The ways in which a stream that was once open can fail. Every other reason is a refusal. */
const NOT_REFUSALS: ReadonlySet<Reason> = new Set(["reset", "session_lost", "shutting_down"]);
/** Refused streams that may await the peer's acknowledgement, beyond the limit on streams. */
const SPARE_REFUSALS = 16_384;

/** What a role keeps for one peer, which is a key on a server and a remote on a client. */
export class Account {
  name: string;
  readonly sessions: Set<Multiplexer> = new Set();
  /** Includes streams that are finished with their session, but whose reader still has bytes to take. */
  readonly streams: Set<Stream> = new Set();

  readonly #reporter: Reporter;
  readonly #budget: Budget;
  readonly #settings: () => SharedSettings;
  readonly #meter: Meter = { wireSent: 0, wireReceived: 0, payloadSent: 0, payloadReceived: 0 };
  readonly #pacer = new Pacer();
  readonly #allowance = new Allowance();
  #unacknowledgedRefusals = 0;
  #streamsOpened = 0;
  #resumes = 0;
  #onIdle: (() => void)[] = [];

  constructor(name: string, reporter: Reporter, budget: Budget, settings: () => SharedSettings) {
    this.name = name;
    this.#reporter = reporter;
    this.#budget = budget;
    this.#settings = settings;
  }

  sessionContext(coverRate: number): SessionContext {
    const settings = this.#settings();
    const limits = limitsOf(settings, coverRate);
    return {
      clock: systemClock,
      budget: this.#budget,
      meter: this.#meter,
      heartbeat: settings.heartbeat,
      limits,
    };
  }

  addSession(mux: Multiplexer): void {
    let linked = false;
    const onLinkDown = (cause: string): void => {
      linked = false;
      this.#reporter.emit("linkDown", { peer: this.name, cause });
    };
    this.sessions.add(mux);
    mux.session.observe({
      onAttach: (resumed) => {
        linked = true;
        if (resumed) this.#resumes++;
        this.#reporter.emit("linkUp", { peer: this.name, resumed });
      },
      onDetach: (cause) => onLinkDown(cause.message),
      onEnd: (ending) => {
        this.sessions.delete(mux);
        if (linked) {
          const cause = describeEnding(ending);
          this.log("info", { cause }, "link down");
          onLinkDown(cause);
        }
        this.#logEnding(ending, mux.streamsLost);
        this.#checkIdle();
      },
    });
  }

  /** Opens a stream to the peer. A refusal has been reported by the time it is returned. */
  open(mux: Multiplexer, request: Request, subject: Subject): Stream | Reason {
    const stream = this.#obstacle() ?? mux.open(request);
    if (typeof stream === "string") this.#reporter.refuseStream(stream, { peer: this.name, ...subject });
    else this.#track(stream, subject);
    return stream;
  }

  /** Takes on a stream that the peer opened, and calls `serve` in its turn, unless a limit refuses it. */
  accept(stream: Stream, subject: Subject, serve: () => void): void {
    const obstacle = this.#obstacle();
    if (obstacle !== undefined) {
      this.#turnAway(stream, obstacle, subject);
      return;
    }
    this.#track(stream, subject);
    this.#pacer.add(stream, () =>
      shortOfDescriptors() ? this.refuse(stream, "descriptor_limit", subject) : serve(),
    );
  }

  refuse(stream: Stream, reason: Reason, subject: Subject): void {
    if (!NOT_REFUSALS.has(reason)) this.#reporter.refuseStream(reason, { peer: this.name, ...subject });
    stream.reset(reason);
  }

  shed(stream: Stream): void {
    this.#reporter.refuseStream("buffer_limit", { peer: this.name });
    stream.discard("buffer_limit");
  }

  /** Logs something that the peer can cause as often as it likes. */
  log(level: keyof Logger, fields: object, message: string): void {
    const extra = level === "debug" ? {} : this.#allowance.take();
    if (extra !== undefined) this.#reporter.log[level]({ peer: this.name, ...fields, ...extra }, message);
  }

  /** Ends every session, and resets every stream at once. */
  abort(ending: "closed" | "revoked"): void {
    for (const mux of this.sessions) mux.session.end(ending);
    for (const stream of this.streams) stream.reset("shutting_down");
  }

  /** Resolves when no session and no stream is left. */
  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#onIdle.push(resolve);
      this.#checkIdle();
    });
  }

  status(): PeerStatus {
    const roundTrips = [...this.sessions].flatMap((mux) => mux.session.roundTrip ?? []);
    return {
      name: this.name,
      links: roundTrips.length,
      sessions: this.sessions.size,
      streams: this.streams.size,
      streamsOpened: this.#streamsOpened,
      resumes: this.#resumes,
      payloadBytesSent: this.#meter.payloadSent,
      payloadBytesReceived: this.#meter.payloadReceived,
      wireBytesSent: this.#meter.wireSent,
      wireBytesReceived: this.#meter.wireReceived,
      roundTripMs:
        roundTrips.length > 0 ? Number(roundTrips.reduce((a, b) => Math.max(a, b)).toFixed(3)) : null,
    };
  }

  #obstacle(): Reason | undefined {
    if (this.streams.size >= this.#settings().maxStreams) return "stream_limit";
    if (this.#budget.full) return "buffer_limit";
    return shortOfDescriptors() ? "descriptor_limit" : undefined;
  }

  /** A refused stream takes memory until its reset is acknowledged, and a peer may never do that. */
  #turnAway(stream: Stream, reason: Reason, subject: Subject): void {
    if (this.#unacknowledgedRefusals >= this.#settings().maxStreams + SPARE_REFUSALS) {
      throw new ProtocolError("too many refused streams are not acknowledged");
    }
    this.#unacknowledgedRefusals++;
    stream.whenClosed(() => this.#unacknowledgedRefusals--);
    this.refuse(stream, reason, subject);
  }

  #logEnding(ending: SessionEnding, streamsReset: number): void {
    const level = ending instanceof Error ? "error" : streamsReset > 0 ? "warn" : "debug";
    this.log(level, { streamsReset }, `session ended: ${describeEnding(ending)}`);
  }

  #track(stream: Stream, subject: Subject): void {
    const openedAt = performance.now();
    this.streams.add(stream);
    this.#streamsOpened++;
    stream.whenClosed(() => {
      const { failure, bytesSent, bytesReceived } = stream;
      this.streams.delete(stream);
      if (failure && !failure.local && !NOT_REFUSALS.has(failure.reason)) {
        this.#reporter.refuseStream(failure.reason, { peer: this.name, ...subject });
      }
      if (this.#settings().logStreams) {
        const durationMs = Math.round(performance.now() - openedAt);
        const fields = { bytesSent, bytesReceived, durationMs, ending: failure?.reason ?? "clean" };
        this.#reporter.log.info({ peer: this.name, ...subject, ...fields }, "stream closed");
      }
      this.#checkIdle();
    });
  }

  #checkIdle(): void {
    if (this.sessions.size + this.streams.size > 0) return;
    for (const resolve of this.#onIdle.splice(0)) resolve();
  }
}
