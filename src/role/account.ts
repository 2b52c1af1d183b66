import { shortOfDescriptors } from "../net/descriptors.js";
import type { Clock } from "../protocol/clock.js";
import type { Rates } from "../protocol/congestion/rate-limit.js";
import type { Budget } from "../protocol/memory/budget.js";
import type { Meter, SessionContext } from "../protocol/session/context.js";
import type { SessionEnding, SessionObserver } from "../protocol/session/session.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Reason } from "../protocol/streams/reasons.js";
import { RefusedStreams } from "../protocol/streams/refused-streams.js";
import type { Request } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import { describeEnding, sourceOf } from "./describe.js";
import { Pacer } from "./pacer.js";
import { isRefusal, type Reporter, type Subject } from "./reporter.js";
import { limitsOf, type SharedSettings } from "./settings.js";
import { Allowance } from "./throttle.js";
import type { Inspection, Logger, PeerStatus, StreamStatus } from "./types.js";

let lastStreamId = 0;

export interface AccountOptions {
  clock: Clock;
  reporter: Reporter;
  budget: Budget;
  rates?: Rates;
  settings(): SharedSettings;
}

/** What a role keeps for one peer, which is a key on a server and a remote on a client. */
export class Account {
  name: string;
  readonly sessions: Set<Multiplexer> = new Set();
  /** Includes streams that are finished with their session, but whose reader still has bytes to take. */
  readonly streams: Map<Stream, { id: number; subject: Subject; openedAt: number }> = new Map();

  readonly #clock: Clock;
  readonly #reporter: Reporter;
  readonly #budget: Budget;
  readonly #rates: Rates | undefined;
  readonly #settings: () => SharedSettings;
  readonly #meter: Meter = { wireSent: 0, wireReceived: 0, payloadSent: 0, payloadReceived: 0 };
  readonly #pacer: Pacer;
  readonly #allowance: Allowance;
  readonly #refused = new RefusedStreams();
  /** The tunnel's own streams that are open. Their bytes are no application's. */
  readonly #internal = new Set<Stream>();
  #streamsOpened = 0;
  #resumes = 0;
  /** When a session that has since lost its link was last heard, by the calendar, and from where. */
  #seen: { time: number; address: string | undefined } | undefined;
  #onIdle: (() => void)[] = [];

  constructor(name: string, { clock, reporter, budget, rates, settings }: AccountOptions) {
    this.name = name;
    this.#clock = clock;
    this.#reporter = reporter;
    this.#budget = budget;
    this.#rates = rates;
    this.#settings = settings;
    this.#pacer = new Pacer(clock);
    this.#allowance = new Allowance(clock);
  }

  sessionContext(coverRate: number): SessionContext {
    const settings = this.#settings();
    return {
      clock: this.#clock,
      budget: this.#budget,
      meter: this.#meter,
      heartbeat: settings.heartbeat,
      limits: limitsOf(settings, coverRate),
      rates: this.#rates,
      roomForLane: () => !shortOfDescriptors(),
    };
  }

  /** The role's one observer of the session: it keeps the account, and then tells `next`. */
  addSession(mux: Multiplexer, next: SessionObserver): void {
    /** The name that `linkUp` gave, which `linkDown` repeats even if a reload has changed it. */
    let linkedAs: string | undefined;
    const onLinkDown = (cause: string): void => {
      if (linkedAs !== undefined) this.#seen = this.#sighting(mux);
      if (linkedAs !== undefined) this.#reporter.emit("linkDown", { peer: linkedAs, cause });
      linkedAs = undefined;
    };
    this.sessions.add(mux);
    mux.session.observe({
      ...next,
      onAttach: (resumed) => {
        linkedAs = this.name;
        if (resumed) this.#resumes++;
        this.#reporter.emit("linkUp", { peer: this.name, resumed });
        next.onAttach?.(resumed);
      },
      onDetach: (cause) => {
        onLinkDown(cause.message);
        next.onDetach?.(cause);
      },
      onEnd: (ending) => {
        const cause = describeEnding(ending);
        this.sessions.delete(mux);
        if (linkedAs !== undefined) this.log("info", { cause }, "link down");
        onLinkDown(cause);
        this.#logEnding(ending, mux.streamsLost);
        next.onEnd?.(ending);
        this.#checkIdle();
      },
    });
  }

  /** How many streams both sides allow. */
  maxStreams(mux: Multiplexer): number {
    return Math.min(this.#settings().maxStreams, mux.session.terms.peerLimits.maxStreams);
  }

  /** Opens a stream to the peer. A refusal has been reported by the time it is returned. */
  open(mux: Multiplexer, request: Request, subject: Subject): Stream | Reason {
    const stream = this.#obstacle() ?? mux.open(request);
    if (typeof stream === "string") this.#reporter.refuseStream(stream, { peer: this.name, ...subject });
    else this.#track(stream, subject);
    return stream;
  }

  /** Takes on a stream that the peer opened, and calls `serve` in its turn, unless a limit refuses it. */
  accept(mux: Multiplexer, stream: Stream, subject: Subject, serve: () => void): void {
    const obstacle = this.#obstacle();
    if (obstacle !== undefined) {
      this.refuse(stream, obstacle, subject);
      this.#refused.add(mux, stream, this.#settings().maxStreams);
      return;
    }
    this.#track(stream, subject);
    this.#pacer.add(stream, () =>
      shortOfDescriptors() ? this.refuse(stream, "descriptor_limit", subject) : serve(),
    );
  }

  report(reason: Reason, subject: Subject): void {
    if (isRefusal(reason)) this.#reporter.refuseStream(reason, { peer: this.name, ...subject });
  }

  refuse(stream: Stream, reason: Reason, subject: Subject): void {
    this.report(reason, subject);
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
    for (const stream of this.streams.keys()) stream.reset("shutting_down");
  }

  /** Resolves when no session and no stream is left. */
  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#onIdle.push(resolve);
      this.#checkIdle();
    });
  }

  /** The peer's last sign of life, by the calendar, and the address that it came from. */
  get lastSeen(): { time: number; address: string | undefined } | undefined {
    const linked = [...this.sessions].filter(({ session }) => session.state === "attached");
    return linked
      .map((mux) => this.#sighting(mux))
      .reduce((a, b) => (a && a.time > b.time ? a : b), this.#seen);
  }

  inspect(): Inspection["peers"][number] {
    const { lastSeen } = this;
    const linked = [...this.sessions].flatMap(({ session }) => sourceOf(session.origin) ?? []);
    const addresses = linked.length === 0 && lastSeen?.address ? [lastSeen.address] : linked;
    return { ...this.status(), addresses, lastSeen: lastSeen ? new Date(lastSeen.time).toISOString() : null };
  }

  status(): PeerStatus {
    const internal = [...this.#internal];
    const newest = [...this.sessions].at(-1)?.session;
    const roundTrips = [...this.sessions].flatMap((mux) => mux.session.roundTrip ?? []);
    return {
      name: this.name,
      links: roundTrips.length,
      lanes: [...this.sessions].reduce((sum, { session }) => sum + session.lanes, 0),
      sessions: this.sessions.size,
      streams: this.streams.size,
      streamsOpened: this.#streamsOpened,
      resumes: this.#resumes,
      payloadBytesSent: internal.reduce((sum, { bytesSent }) => sum - bytesSent, this.#meter.payloadSent),
      payloadBytesReceived: internal.reduce(
        (sum, { bytesReceived }) => sum - bytesReceived,
        this.#meter.payloadReceived,
      ),
      wireBytesSent: this.#meter.wireSent,
      wireBytesReceived: this.#meter.wireReceived,
      roundTripMs:
        roundTrips.length > 0 ? Number(roundTrips.reduce((a, b) => Math.max(a, b)).toFixed(3)) : null,
      resumeTimeoutSeconds: newest ? newest.resumeTimeout / 1000 : null,
    };
  }

  /** Oldest first. */
  *listStreams(): Generator<StreamStatus> {
    for (const [{ bytesSent, bytesReceived, waitingOn }, { id, subject, openedAt }] of this.streams) {
      const { target = null, from = null } = subject;
      const ageSeconds = Math.floor((this.#clock.now() - openedAt) / 1000);
      yield { id, peer: this.name, target, from, ageSeconds, bytesSent, bytesReceived, waitingOn };
    }
  }

  #sighting({ session }: Multiplexer): { time: number; address: string | undefined } {
    const silence = this.#clock.now() - (session.heardAt ?? this.#clock.now());
    return { time: this.#clock.wall() - silence, address: sourceOf(session.origin) };
  }

  #obstacle(): Reason | undefined {
    if (this.streams.size >= this.#settings().maxStreams) return "stream_limit";
    if (this.#budget.full) return "buffer_limit";
    return shortOfDescriptors() ? "descriptor_limit" : undefined;
  }

  #logEnding(ending: SessionEnding, streamsReset: number): void {
    const level = ending instanceof Error ? "error" : streamsReset > 0 ? "warn" : "debug";
    this.log(level, { streamsReset }, `session ended: ${describeEnding(ending)}`);
  }

  #track(stream: Stream, subject: Subject): void {
    const openedAt = this.#clock.now();
    this.streams.set(stream, { id: ++lastStreamId, subject, openedAt });
    if (subject.internal) this.#internal.add(stream);
    else this.#streamsOpened++;
    stream.whenClosed(() => {
      const { failure, bytesSent, bytesReceived } = stream;
      this.streams.delete(stream);
      if (this.#internal.delete(stream)) {
        this.#meter.payloadSent -= bytesSent;
        this.#meter.payloadReceived -= bytesReceived;
      }
      if (failure && !failure.local) this.report(failure.reason, subject);
      if (this.#settings().logStreams && !subject.internal) {
        const durationMs = Math.round(this.#clock.now() - openedAt);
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
