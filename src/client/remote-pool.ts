import { TunnelError } from "../errors.js";
import { formatAddress } from "../net/address.js";
import { shortOfDescriptors } from "../net/descriptors.js";
import { explain } from "../net/explain.js";
import type { Timer } from "../protocol/clock.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Request } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import type { Account } from "../role/account.js";
import { describeRequest } from "../role/describe.js";
import { Remote, type RemoteOptions } from "./remote.js";

/** In milliseconds. */
const LAST_ATTEMPT = 250;

/** The session that new streams use. */
export interface Route {
  mux: Multiplexer;
  account: Account;
}

type Opened = (result: Stream | Reason) => void;

interface Waiter {
  request: Request;
  from: string | undefined;
  done: Opened;
  deadline: Timer;
}

/** Opens streams on the most preferred remote that has a link, and lets them wait when none has. */
export class RemotePool {
  /** Called when `route` has changed. */
  onRoute: (() => void) | undefined;
  /** Called when `route` or `failures` may have changed. */
  onReview: (() => void) | undefined;

  readonly #options: Omit<RemoteOptions, "onChange">;
  /** In order of preference. */
  #remotes: Remote[] = [];
  /** Remotes that a reload removed, until their last stream ends. */
  readonly #former = new Set<Remote>();
  readonly #waiters = new Set<Waiter>();
  #route: Route | undefined;
  #state: "running" | "stopping" | "stopped" = "running";
  #reviewDue = false;
  #stopping: Promise<void> | undefined;
  #onStopped: (() => void) | undefined;

  constructor(options: Omit<RemoteOptions, "onChange">) {
    this.#options = options;
  }

  get route(): Route | undefined {
    const route = this.#route;
    return route?.mux.session.state === "attached" && !route.mux.draining ? route : undefined;
  }

  get accounts(): Account[] {
    return [...this.#remotes, ...this.#former].map((remote) => remote.account);
  }

  /** Why each remote has no link, where that is known. */
  get failures(): [remote: string, failure: TunnelError | undefined][] {
    return this.#remotes.map(({ account, failure }) => [account.name, failure]);
  }

  /** That there is no link, and why. A dial that began with the wait is given a moment to time out too. */
  async explainNoLink(): Promise<TunnelError> {
    if (this.failures.some(([, failure]) => failure === undefined)) {
      await new Promise<void>((resolve) => this.#options.platform.clock.after(LAST_ATTEMPT, resolve));
    }
    const causes = this.failures.flatMap(([remote, failure]) =>
      failure ? `${remote}: ${failure.message}` : [],
    );
    return new TunnelError("NO_LINK", [explain("no_link"), ...causes].join("; "));
  }

  /** Follows the list of remotes in the settings. With `renew`, new streams move to new sessions. */
  configure(renew: boolean): void {
    if (this.#state !== "running") return;
    const known = new Map([...this.#remotes, ...this.#former].map((remote) => [remote.account.name, remote]));
    this.#former.clear();
    this.#remotes = this.#options.settings().remote.map((endpoint) => {
      const remote = known.get(formatAddress(endpoint));
      known.delete(formatAddress(endpoint));
      remote?.onReload(renew);
      return remote ?? new Remote(endpoint, { ...this.#options, onChange: () => this.#scheduleReview() });
    });
    for (const remote of known.values()) {
      remote.release();
      this.#former.add(remote);
      void remote.account.idle().then(() => this.#former.delete(remote));
    }
    this.#review();
  }

  /** Calls `done` once, perhaps at once. A refusal has been reported by then. */
  open(request: Request, from: string | undefined, done: Opened): void {
    const route = this.#provenRoute;
    const { maxStreams, connectTimeout } = this.#options.settings();
    if (route !== undefined) {
      done(route.account.open(route.mux, request, { from, target: describeRequest(request) }));
    } else if (this.#state !== "running") {
      done("shutting_down");
    } else if (this.#waiters.size >= maxStreams || shortOfDescriptors()) {
      this.#refuse({ request, from, done }, shortOfDescriptors() ? "descriptor_limit" : "stream_limit");
    } else {
      const deadline = this.#options.platform.clock.after(connectTimeout, () =>
        this.#dismiss(waiter, "no_link"),
      );
      const waiter: Waiter = { request, from, done, deadline };
      this.#waiters.add(waiter);
      this.route?.mux.session.ping();
    }
  }

  /** Resolves when nobody waits for a link any more. From then on, no new session is dialled. */
  stop(): Promise<void> {
    this.#stopping ??= new Promise((resolve) => {
      this.#state = "stopping";
      this.#onStopped = resolve;
      this.#review();
    });
    return this.#stopping;
  }

  dismissAll(): void {
    for (const waiter of this.#waiters) this.#dismiss(waiter, "shutting_down");
    this.#review();
  }

  /** After a sleep the server may have given the session up, and a stream that was put on it would be reset. */
  get #provenRoute(): Route | undefined {
    const { route } = this;
    return route?.mux.session.inDoubt ? undefined : route;
  }

  #dismiss(waiter: Waiter, reason: Reason): void {
    waiter.deadline.cancel();
    this.#waiters.delete(waiter);
    this.#refuse(waiter, reason);
    this.#scheduleReview();
  }

  #refuse({ request, from, done }: Omit<Waiter, "deadline">, reason: Reason): void {
    this.#options.reporter.refuseStream(reason, { from, target: describeRequest(request) });
    done(reason);
  }

  /** Changes come from inside a session's own steps, so they are acted on afterwards. */
  #scheduleReview(): void {
    if (this.#reviewDue) return;
    this.#reviewDue = true;
    process.nextTick(() => {
      this.#reviewDue = false;
      this.#review();
    });
  }

  #review(): void {
    if (this.#state === "stopped") return;
    const best = this.#remotes.find((remote) => remote.ready);
    if (best?.ready !== this.#route?.mux) {
      this.#route = best?.ready && { mux: best.ready, account: best.account };
      this.onRoute?.();
    }
    // A copy, since a waiter comes back if the link falls into doubt meanwhile.
    for (const waiter of [...this.#waiters]) {
      if (this.#provenRoute === undefined) break;
      waiter.deadline.cancel();
      this.#waiters.delete(waiter);
      this.open(waiter.request, waiter.from, waiter.done);
    }
    this.onReview?.();

    if (this.#state === "stopping" && this.#waiters.size === 0) {
      this.#state = "stopped";
      for (const remote of this.#remotes) remote.release();
      this.#onStopped?.();
      return;
    }
    // Each remote is dialled once those ahead of it have had their chance, and let go when one of them is up.
    let ahead: "failing" | "promising" | "ready" = "failing";
    for (const remote of this.#remotes) {
      if (ahead === "ready") remote.release();
      else if (ahead === "failing") remote.want();
      if (remote.ready) ahead = "ready";
      else if (remote.promising && ahead === "failing") ahead = "promising";
    }
  }
}
