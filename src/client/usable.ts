import { codeOf, FinalError, TunnelError } from "../errors.js";
import { explain } from "../net/explain.js";
import type { Clock } from "../protocol/clock.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { RemotePool } from "./remote-pool.js";
import type { ReverseForward } from "./reverse-forward.js";
import type { ServerTargets } from "./server-targets.js";

/** Refusals that only a change of the server's rules or release can lift. */
const FORBIDDEN: (Reason | undefined)[] = [
  "reverse_not_allowed",
  "site_not_allowed",
  "publish_not_allowed",
  "no_site_port",
  "unsupported",
];

/** What stands between a client and being usable. Waiting cannot help if it is `final`. */
export interface Obstacle {
  final: boolean;
  error(): TunnelError | Promise<TunnelError>;
}

export function isForbidden({ refusal }: ReverseForward): boolean {
  return FORBIDDEN.includes(refusal);
}

export function linkObstacle(remotes: RemotePool): Obstacle | undefined {
  if (remotes.route !== undefined) return undefined;
  const { failures } = remotes;
  if (!failures.every(([, failure]) => failure instanceof FinalError))
    return { final: false, error: () => remotes.explainNoLink() };
  const causes = failures.map(([remote, failure]) => `${remote}: ${failure?.message}`);
  return { final: true, error: () => new TunnelError("REJECTED", `cannot link to ${causes.join("; ")}`) };
}

export function portObstacle(
  forwards: readonly ReverseForward[],
  targets: ServerTargets,
): Obstacle | undefined {
  const obstacle = (final: boolean, reason: Reason, message: string): Obstacle => ({
    final,
    error: () => new TunnelError(codeOf(reason), message),
  });
  const [lack] = targets.complaints;
  if (lack) return obstacle(true, lack.reason, lack.message);
  const forward = forwards.find(isForbidden) ?? forwards.find(({ status }) => status.state !== "open");
  if (forward) {
    const { kind, address } = forward.status;
    const reason = forward.refusal ?? "timed_out";
    const what = kind === "reverse" ? "reverse port" : kind;
    return obstacle(isForbidden(forward), reason, `the ${what} ${address} is not open: ${explain(reason)}`);
  }
  return targets.asking
    ? obstacle(false, "timed_out", "the server did not list its targets within --connect-timeout")
    : undefined;
}

/** Waits that end when their obstacle has gone. */
export class Waits {
  readonly #clock: Clock;
  readonly #checks = new Set<() => void>();
  #due = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Rejects with the obstacle once it is final, or after `timeout` milliseconds. */
  until(obstacle: () => Obstacle | undefined, timeout: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const check = (overdue = false): void => {
        const found = obstacle();
        if (found && !found.final && !overdue) return;
        deadline.cancel();
        this.#checks.delete(check);
        if (found) void Promise.resolve(found.error()).then(reject);
        else resolve();
      };
      const deadline = this.#clock.after(timeout, () => check(true));
      this.#checks.add(check);
      check();
    });
  }

  /** Many changes in one turn cause one check. */
  readonly onChange = (): void => {
    if (this.#due || this.#checks.size === 0) return;
    this.#due = true;
    this.#clock.defer(() => {
      this.#due = false;
      for (const check of this.#checks) check();
    });
  };
}
