import type { Cipher } from "../crypto/cipher.js";
import type { ErrorCode, TunnelError } from "../errors.js";
import { formatAddress } from "../net/address.js";
import { Backoff } from "../protocol/backoff.js";
import type { Timer } from "../protocol/clock.js";
import type { Dialler } from "../protocol/dialler.js";
import { LinkError } from "../protocol/errors.js";
import type { Credential } from "../protocol/handshake/client-handshake.js";
import type { Budget } from "../protocol/memory/budget.js";
import { Reconnector } from "../protocol/reconnector.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import { Account } from "../role/account.js";
import type { Reporter } from "../role/reporter.js";
import type { RemoteSettings } from "../web/settings.js";
import { explainAttempt } from "./dial-link.js";
import type { ClientPlatform } from "./platform.js";
import type { ClientSettings } from "./settings.js";

/** How long a remote that has no link is waited for before the next one is dialled too, in milliseconds. */
const HEAD_START = 1000;
/** Sessions that a remote has asked to drain, and that still have streams. Past this, the oldest is ended. */
const MAX_SESSIONS = 64;
/** Different failures that the log tells of in one outage. */
const MAX_WARNINGS = 16;
const UNREACHABLE: ErrorCode[] = ["CONNECTION_REFUSED", "HOST_UNREACHABLE", "NETWORK_UNREACHABLE"];

export interface RemoteOptions {
  platform: ClientPlatform;
  cipher: Cipher;
  budget: Budget;
  reporter: Reporter;
  settings(): ClientSettings;
  onSession(mux: Multiplexer, account: Account): void;
  /** The session gets no more streams, and is to be drained. */
  retire(mux: Multiplexer): void;
  /** `ready` or `promising` may have changed, or the link is no longer in doubt. */
  onChange(): void;
}

/** One server address. While it is wanted, it has a session that takes new streams, or is dialling for one. */
export class Remote {
  readonly account: Account;
  readonly #newDialler: () => Dialler;
  readonly #options: RemoteOptions;
  readonly #backoff: Backoff;
  /** Older sessions that are draining have reconnectors of their own, which end with them. */
  #reconnector: Reconnector | undefined;
  #headStart: Timer | undefined;
  /** What the log has said since the last link, so that it does not say it at every attempt. */
  readonly #warned = new Set<string>();
  #failure: TunnelError | undefined;
  #shakingHands = false;

  constructor(remote: RemoteSettings, options: RemoteOptions) {
    const { clock, random, linkDiallers } = options.platform;
    this.account = new Account(formatAddress(remote), { ...options, clock });
    this.#backoff = new Backoff(random);
    this.#newDialler = linkDiallers(remote, options.settings);
    this.#options = options;
  }

  /** The session for new streams, if it has a link. */
  get ready(): Multiplexer | undefined {
    const mux = this.#reconnector?.mux;
    return mux?.session.state === "attached" ? mux : undefined;
  }

  /** Whether it has only just begun to dial, and has not failed yet. */
  get promising(): boolean {
    return this.#headStart !== undefined;
  }

  /** Why it has no link: the latest failure, or else a hello that has had no answer yet. */
  get failure(): TunnelError | undefined {
    if (this.#failure !== undefined || !this.#shakingHands) return this.#failure;
    return explainAttempt(new LinkError("no_answer", "none so far"), this.#options.settings().credential);
  }

  want(): void {
    if (this.#reconnector !== undefined) return;
    const { platform, cipher, settings } = this.#options;
    const { credential, chunkSize, handshakeTimeout, coverRate } = settings();
    const reconnector: Reconnector = new Reconnector({
      clock: platform.clock,
      cipher,
      credential,
      chunkSize,
      handshakeTimeout,
      context: this.account.sessionContext(coverRate),
      backoff: this.#backoff,
      dialler: this.#watch(this.#newDialler()),
      onSession: (mux) => this.#onSession(reconnector, mux),
      onSpare: (outcome) => this.account.log("debug", { outcome }, "spare link"),
      onAttemptFailed: (cause) => this.#onAttemptFailed(cause, credential),
    });
    this.#reconnector = reconnector;
    this.#setPromising(true);
  }

  /** Takes no more streams. Those that are open carry on, and still resume. */
  release(): void {
    const reconnector = this.#reconnector;
    this.#reconnector = undefined;
    this.#setPromising(false);
    if (reconnector?.mux) this.#options.retire(reconnector.mux);
    else reconnector?.stop();
  }

  /** A session that has yet to begin must begin under the new settings. With `renew`, so must the next stream's. */
  onReload(renew: boolean): void {
    if (!renew && this.#reconnector?.mux !== undefined) return;
    this.release();
    this.#backoff.reset();
  }

  #watch(dialler: Dialler): Dialler {
    const dial: Dialler["dial"] = (done) =>
      dialler.dial((result) => {
        this.#shakingHands = !(result instanceof Error);
        done(result);
      });
    return { ...dialler, dial };
  }

  #onSession(reconnector: Reconnector, mux: Multiplexer): void {
    const { onChange, onSession } = this.#options;
    const { account } = this;
    const asked = mux.context.limits.coverRate;
    const { coverRate } = mux.session;
    const supersede = (): void => {
      if (this.#reconnector === reconnector) this.#reconnector = undefined;
      onChange();
    };
    if (account.sessions.size >= MAX_SESSIONS) [...account.sessions][0]?.session.end("closed");
    if (coverRate < asked) {
      account.log("warn", { asked, coverRate }, "the server's --max-cover-rate lowers the cover rate");
    }
    if (mux.session.resumeTimeout < mux.context.limits.resumeTimeout) {
      const fields = {
        askedSeconds: mux.context.limits.resumeTimeout / 1000,
        seconds: mux.session.resumeTimeout / 1000,
      };
      account.log("warn", fields, "the server's lower --resume-timeout holds (raise it there too)");
    }

    onSession(mux, account);
    mux.onDrain = supersede;
    account.addSession(mux, {
      onAttach: (resumed) => {
        account.log("info", { resumed }, "link up");
        this.#warned.clear();
        this.#failure = undefined;
        this.#shakingHands = false;
        if (this.#reconnector === reconnector) this.#setPromising(false);
        onChange();
      },
      onDetach: (cause) => {
        account.log("warn", { cause: cause.message }, "link down");
        this.#warned.add("down");
        if (this.#reconnector === reconnector) this.#setPromising(true);
        onChange();
      },
      onProven: onChange,
      onEnd: supersede,
    });
  }

  #onAttemptFailed(cause: Error, credential: Credential): void {
    this.#failure = explainAttempt(cause, credential);
    this.#shakingHands = false;
    const { code, message } = this.#failure;
    // A remote that cannot be reached is no news once its link is known to be down. Any other failure is.
    const unreachable = UNREACHABLE.includes(code) && this.#warned.has("down");
    const level =
      unreachable || this.#warned.has(message) || this.#warned.size > MAX_WARNINGS ? "debug" : "warn";
    if (level === "warn") this.#warned.add(message);
    this.account.log(level, { code }, `cannot link, still trying: ${message}`);
    this.#setPromising(false);
    this.#options.onChange();
  }

  #setPromising(promising: boolean): void {
    this.#headStart?.cancel();
    this.#headStart = undefined;
    if (!promising) return;
    this.#headStart = this.#options.platform.clock.after(HEAD_START, () => {
      this.#headStart = undefined;
      this.#options.onChange();
    });
  }
}
