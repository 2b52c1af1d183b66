import { loopback } from "./links/loopback.js";
import { freeAddress } from "./system/address.js";
import { Child } from "./system/child.js";
import { withScope } from "./system/scope.js";
import { cpuSeconds } from "./system/usage.js";

const USUAL_BACKLOG = 100;

/** One contender's turn at one row, on fresh processes. */
class Trial {
  /** The contender's processes, as `client` and `server`. A direct connection has none. */
  sides = {};
  #contender;

  constructor(scope, contender, { seconds, warmUp, together }) {
    this.scope = scope;
    /** Resolves once the trials that run beside this one are ready too. */
    this.together = together;
    this.seconds = seconds;
    this.warmUp = warmUp;
    this.backlog = contender.backlog ?? USUAL_BACKLOG;
    this.#contender = contender;
  }

  /** Starts a target and the contender across a link. Returns the target's address and `program`, and the way in. */
  async open(startTarget, link = loopback) {
    const { target, program, remote } = await this.#openFarSide(startTarget, link);
    if (!this.#contender.server) return { target, program, entry: remote };

    const entry = await freeAddress("127.0.0.1");
    await this.#start("client", { listen: entry, remote, target }, link.near);
    if (this.#contender.readyLine) await this.sides.client.printed(this.#contender.readyLine);
    return { target, program, entry };
  }

  /** Starts a target and the contender's server. Returns the command of a client that carries one connection. */
  async openStdio(startTarget) {
    const { stdio, env } = this.#contender;
    return { words: stdio(await this.#openFarSide(startTarget, loopback)), env };
  }

  /** CPU time of both sides so far; NaN, which stands for "does not apply", for a direct connection. */
  cpuSeconds() {
    const { client, server } = this.sides;
    return client ? cpuSeconds(client.pid) + cpuSeconds(server.pid) : Number.NaN;
  }

  /** How often the client logged "link down". Only the tunnel has such a line. */
  linkDowns() {
    return this.#contender.isOurs ? this.sides.client.output.split('"link down"').length - 1 : Number.NaN;
  }

  async #openFarSide(startTarget, link) {
    const target = await freeAddress(link.far.host);
    const program = startTarget(this.scope, target, link.far.namespace);
    await program.listening(target);
    if (!this.#contender.server) return { target, program, remote: await link.reach(target) };

    const exit = await freeAddress(link.far.host);
    await this.#start("server", { listen: exit, target }, link.far);
    return { target, program, remote: await link.reach(exit) };
  }

  async #start(side, place, { namespace }) {
    const { name, folder, env } = this.#contender;
    const words = this.#contender[side]({ ...place, folder });
    this.sides[side] = new Child(this.scope, words, { name: `${name} ${side}`, namespace, env });
    await this.sides[side].listening(place.listen);
  }
}

/** Gives the row's figures for one contender, or throws if anything went wrong on the way. */
export function runTrial(row, contender, options) {
  return withScope(async (scope) => {
    const trial = new Trial(scope, contender, options);
    try {
      return await row.measure(trial);
    } finally {
      // A side that died explains a failure best, and spoils a success.
      for (const side of Object.values(trial.sides)) side.assertRunning();
    }
  });
}
