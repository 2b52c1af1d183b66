import { TunnelError } from "../errors.js";
import { errorFor, explain } from "../net/explain.js";
import type { Clock, Timer } from "../protocol/clock.js";
import { Feature } from "../protocol/handshake/hello.js";
import type { Reason } from "../protocol/streams/reasons.js";
import { isUdp, type Request } from "../protocol/streams/request.js";
import { decodeTargets, type Targets } from "../protocol/streams/targets.js";
import { withProtocol } from "../role/describe.js";
import type { Route } from "./remote-pool.js";

const MAX_LIST_BYTES = 4 * 1024 * 1024;
/** Names that a message shows. */
const MAX_SHOWN = 20;
/** How often a server that lacks a target is asked whether a reload has brought it, in milliseconds. */
const RECHECK = 10_000;

/** Asks the server what this key may reach. */
export function fetchTargets({ mux, account }: Route, clock: Clock, timeout: number): Promise<Targets> {
  return new Promise((resolve, reject) => {
    if ((mux.session.terms.features & Feature.targets) === 0) {
      throw new TunnelError("UNSUPPORTED", "the server's release cannot list its targets (upgrade it)");
    }
    const stream = account.open(mux, { kind: "targets" }, { target: "targets", internal: true });
    if (typeof stream === "string") throw errorFor(stream);
    const pieces: Buffer[] = [];
    stream.whenClosed(clock.after(timeout, () => stream.reset("timed_out")).cancel);
    stream.end();
    stream.attach({
      deliver(views): boolean {
        if (stream.bytesReceived > MAX_LIST_BYTES) stream.reset("buffer_limit");
        else pieces.push(Buffer.concat(views));
        return true;
      },
      end(): void {
        try {
          resolve(decodeTargets(Buffer.concat(pieces)));
        } catch {
          reject(new TunnelError("REJECTED", "the server's list of targets is not valid"));
        }
      },
      reset: (reason) => reject(errorFor(reason)),
      resume: () => {},
    });
  });
}

export interface ServerTargetsOptions {
  clock: Clock;
  timeout(): number;
  /** What the local ports ask the server for. */
  requests(): Request[];
  onChange(): void;
}

/** What the current server is known to have, so that a mistyped target shows before its first connection fails. */
export class ServerTargets {
  readonly #options: ServerTargetsOptions;
  #route: Route | undefined;
  /** Names with their transport. "unknown": the server was not asked, or does not say. */
  #names: Set<string> | "asking" | "unknown" = "unknown";
  readonly #warned = new Set<string>();
  #recheck: Timer | undefined;

  constructor(options: ServerTargetsOptions) {
    this.#options = options;
  }

  get asking(): boolean {
    return this.#names === "asking";
  }

  /** Why the server would refuse this request, as far as is known. */
  refusalOf(request: Request | undefined): Reason | undefined {
    if (request?.kind !== "forward" || typeof this.#names === "string") return undefined;
    if (this.#names.has(withProtocol(request.name, request.udp))) return undefined;
    return isUdp(request) ? "unknown_udp_target" : request.name ? "unknown_target" : "no_default_target";
  }

  /** A line for each target that the server lacks, with those that it has. */
  get complaints(): { reason: Reason; message: string }[] {
    if (typeof this.#names === "string") return [];
    const shown = [...this.#names].slice(0, MAX_SHOWN).map((name) => name.replace(/^(?=$|\/)/, "(default)"));
    const has = shown.join(", ") + (this.#names.size > MAX_SHOWN ? ", and more" : "");
    return this.#options.requests().flatMap((request) => {
      const reason = this.refusalOf(request);
      if (reason === undefined || request.kind !== "forward") return [];
      const lack = request.name
        ? `the server has no target named ${withProtocol(request.name, request.udp)}`
        : explain(reason);
      return { reason, message: `${lack}; for this key it has ${has || "none"}` };
    });
  }

  /** For a new route, or new local ports. With no route, it stops. */
  ask(route: Route | undefined): void {
    this.#route = route;
    this.#names = route ? "asking" : "unknown";
    this.#warned.clear();
    this.#recheck?.cancel();
    if (route) void this.#fetch(route);
  }

  async #fetch(route: Route): Promise<void> {
    const { clock, timeout, onChange } = this.#options;
    const list = await fetchTargets(route, clock, timeout()).catch(() => undefined);
    if (this.#route !== route) return;
    this.#names = list
      ? new Set(list.targets.map(({ name, kind }) => withProtocol(name, kind === "udp")))
      : "unknown";
    const { complaints } = this;
    for (const { reason, message } of complaints) {
      if (!this.#warned.has(message)) route.account.log("warn", { reason }, message);
      this.#warned.add(message);
    }
    this.#recheck?.cancel();
    if (complaints.length > 0) this.#recheck = clock.after(RECHECK, () => void this.#fetch(route));
    onChange();
  }
}
