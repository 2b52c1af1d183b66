import { formatAddress } from "../net/address.js";
import type { Locate } from "../net/dial.js";
import { Resolver } from "../net/resolver.js";
import { callUdpTarget } from "../net/udp/target.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Request } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import type { Account } from "../role/account.js";
import { withProtocol } from "../role/describe.js";
import type { Platform } from "../role/platform.js";
import type { ReverseForwards } from "./reverse-forwards.js";
import type { ReverseProxy } from "./reverse-proxy.js";
import type { ClientSettings } from "./settings.js";

export interface AcceptedOptions {
  platform: Platform;
  reverses: ReverseForwards;
  proxy: ReverseProxy;
  settings(): ClientSettings;
}

/** Serves the streams that a server opens. It can name only a listener that we asked for, and never chooses what we dial. */
export class AcceptedStreams {
  readonly #options: AcceptedOptions;
  readonly #resolver = new Resolver();

  constructor(options: AcceptedOptions) {
    this.#options = options;
  }

  serve(mux: Multiplexer, account: Account, stream: Stream, request: Request | undefined): void {
    const { platform, reverses, proxy } = this.#options;
    const accepted = request?.kind === "accepted" ? request : undefined;
    const reverse = accepted && reverses.ownerOf(mux, accepted.listener);
    if (accepted === undefined || reverse === undefined) {
      account.accept(mux, stream, {}, () => stream.reset(accepted ? "reset" : "unsupported"));
      return;
    }
    const { udp } = reverse;
    const { origin, scheme } = accepted;
    const target = reverse.targetFor(scheme);
    const subject = {
      from: formatAddress(origin.source),
      target: target === "proxy" ? "socks" : withProtocol(formatAddress(target), udp),
    };
    const locate: Locate = (host, done) => this.#resolver.resolve(host, done);
    const onRefused = (reason: Reason): void => account.refuse(stream, reason, subject);
    if (udp) reverse.flows.add(stream);
    account.accept(mux, stream, subject, () => {
      const settings = this.#options.settings();
      const { clock, callTarget } = platform;
      const timeout = settings.connectTimeout;
      if (target === "proxy") proxy.serve(stream, account, origin, subject);
      else if (udp) callUdpTarget(stream, { target: target as Endpoint, locate, clock, timeout, onRefused });
      else callTarget(stream, { target, settings, origin, locate, onRefused });
    });
  }
}
