import { formatAddress } from "../net/address.js";
import { Backoff } from "../protocol/backoff.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Stream } from "../protocol/streams/stream.js";
import { describeListener, describeRequest } from "../role/describe.js";
import type { ReverseSettings } from "./settings.js";
import type { Switchboard } from "./switchboard.js";

/** Holds a port on whichever server new streams go to, and asks again whenever it loses it. */
export class ReverseForward {
  readonly settings: ReverseSettings;
  readonly #switchboard: Switchboard;
  readonly #backoff = new Backoff();
  #held: { mux: Multiplexer; stream: Stream } | undefined;
  #retry: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(settings: ReverseSettings, switchboard: Switchboard) {
    this.settings = settings;
    this.#switchboard = switchboard;
  }

  /** Whether the server's open names the listener that this forward asked for. */
  owns(mux: Multiplexer, listener: number): boolean {
    return this.#held?.mux === mux && this.#held.stream.id === listener;
  }

  /** Asks for the port on the current route, unless it is held there already. */
  follow(): void {
    const { route } = this.#switchboard;
    if (route === undefined || route.mux === this.#held?.mux || this.#stopped) return;
    this.#letGo();

    const { mux, account } = route;
    const request = { kind: "listen", endpoint: this.settings.bind } as const;
    const stream = account.open(mux, request, { target: describeRequest(request) });
    if (typeof stream === "string") {
      this.#retryLater();
      return;
    }
    this.#held = { mux, stream };
    stream.onReply = (bound) => {
      const fields = { ...describeListener(bound), target: formatAddress(this.settings.target) };
      this.#backoff.reset();
      account.log("info", fields, "reverse port open");
    };
    stream.whenClosed(() => {
      if (this.#held?.stream !== stream) return;
      this.#held = undefined;
      this.#retryLater();
    });
  }

  /** The port itself is given up by the drain, after the last connection that it accepted has been passed on. */
  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#retry);
    if (this.#held?.mux.session.state !== "attached") this.#letGo();
  }

  #retryLater(): void {
    if (this.#stopped) return;
    this.#backoff.fail();
    this.#retry = setTimeout(() => this.follow(), this.#backoff.delay);
  }

  #letGo(): void {
    const held = this.#held;
    this.#held = undefined;
    clearTimeout(this.#retry);
    held?.stream.reset("shutting_down");
  }
}
