import { coveringPatterns } from "../../access/site-names.js";
import { SCHEMES, type Scheme } from "../../protocol/streams/request.js";
import type { Platform } from "../../role/platform.js";
import { spliceStreams } from "../../role/sinks.js";
import type { SiteRoute } from "../../sites/site-ports.js";
import type { ServerSettings } from "../settings.js";
import type { Call } from "../tenant.js";
import type { ReverseListener } from "./listener.js";
import type { ReverseListeners } from "./listeners.js";
import type { Place } from "./place.js";

/** Past this many, the site that was offered longest ago counts as unknown once its client has gone. */
const MAX_REMEMBERED = 65_536;
const NOWHERE = { host: "", port: 0 };

/** Takes visitors to the holders of sites, and forwards to the holders of services. */
export class NameRouter {
  readonly #listeners: ReverseListeners;
  readonly #platform: Platform;
  readonly #settings: () => ServerSettings;
  /** The patterns of every key's `--allow-site`. */
  #granted: ReadonlySet<string> = new Set();
  /** Sites that have been offered, by scheme and pattern. They tell a site that is away from a name that is unknown. */
  readonly #offered = new Set<string>();

  constructor(listeners: ReverseListeners, platform: Platform, settings: () => ServerSettings) {
    this.#listeners = listeners;
    this.#platform = platform;
    this.#settings = settings;
  }

  onNewRules(): void {
    this.#granted = new Set(this.#settings().keys.flatMap(({ policy }) => [...policy.allowSite]));
  }

  onOffered(place: Place | undefined): void {
    if (place?.kind !== "site") return;
    for (const scheme of place.schemes) {
      this.#offered.delete(`${scheme} ${place.pattern}`);
      this.#offered.add(`${scheme} ${place.pattern}`);
    }
    while (this.#offered.size > MAX_REMEMBERED)
      this.#offered.delete(this.#offered.values().next().value as string);
  }

  /** No two keys' grants overlap, so every holder that covers a name has one key, and the most exact wins. */
  readonly routeVisitor = (name: string, scheme: Scheme): SiteRoute => {
    const patterns = coveringPatterns(name);
    if (this.#settings().reservedNames.has(name) || !patterns.some((rule) => this.#granted.has(rule)))
      return "no_rule";
    for (const pattern of patterns) {
      const listener = this.#listeners.find({ kind: "site", pattern, schemes: [scheme] });
      if (listener === undefined) continue;
      if (this.#isLongGone(listener)) return "away";
      return ({ socket, origin, turnAway }) =>
        listener.admit({
          origin,
          scheme,
          done: (stream) => (typeof stream === "string" ? turnAway() : this.#platform.splice(socket, stream)),
          onOverdue: turnAway,
        });
    }
    if (patterns.some((pattern) => this.#offered.has(`${scheme} ${pattern}`))) return "away";
    const hasOtherScheme = SCHEMES.some((other) => this.#offered.has(`${other} ${name}`));
    return this.#granted.has(name) && !hasOtherScheme ? "away" : "unknown";
  };

  /** Splices a forward onto a stream to the client that publishes its name. Each key pays for its own half. */
  serveService(call: Call, name: string): void {
    const { tenant, mux, stream } = call;
    const listener = this.#listeners.find({ kind: "service", name });
    if (listener === undefined) {
      call.refuse("holder_away");
      return;
    }
    tenant.allowWhile(call, ({ services }) => services.has(name) || "unknown_target");
    listener.admit({
      origin: mux.session.origin ?? { source: NOWHERE, destination: NOWHERE },
      done: (other) => (typeof other === "string" ? stream.reset(other) : spliceStreams(stream, other)),
    });
  }

  /** A browser gets its answer at once where the site has been without a link for as long as it would wait. */
  #isLongGone({ holder }: ReverseListener): boolean {
    const session = holder?.mux.session;
    if (session?.state !== "detached" || session.heardAt === undefined) return false;
    const { connectTimeout, heartbeat } = this.#settings();
    return this.#platform.clock.now() - session.heardAt > connectTimeout + heartbeat;
  }
}
