import { errorFor } from "../../../../src/net/explain.js";
import { connection, hangUp } from "../network.js";

/** The network between the machines. A remote's host names a machine, and its port one of the roads to it. */
export class Roads {
  /** By remote: "refused" or "silent", while new connections fail. */
  blocked = new Map();
  #links = [];

  constructor(world) {
    this.world = world;
  }

  get live() {
    this.#links = this.#links.filter((link) => !link.up.dead || !link.down.dead);
    return this.#links;
  }

  shape(pipe) {
    const { random } = this.world;
    pipe.latency = random.pick([0.1, 5, 120]);
    pipe.rate = random.pick([200, Number.POSITIVE_INFINITY]);
    pipe.split = () => random.int(1, 20_000);
    pipe.blocks = () => random.chance(0.2);
  }

  dialler({ host, port }) {
    const { clock, random, machines } = this.world;
    const remote = `${host}:${port}`;
    const connect = () => {
      const { admit } = machines[host];
      if (this.blocked.get(remote) === "refused" || !admit) return errorFor("connection_refused");
      const link = Object.assign(connection(clock), { remote, host });
      for (const pipe of [link.up, link.down]) {
        pipe.dead = this.blocked.has(remote);
        this.shape(pipe);
      }
      link.server.origin = { source: { host: "client", port: 1 }, destination: { host, port } };
      this.#links.push(link);
      admit(link.server);
      return link.client;
    };
    const dial = (done) => clock.after(random.pick([1, 40]), () => done(connect())).cancel;
    return { dial, dialLane: dial, onAccepted: () => {} };
  }

  /** Each end learns of it at once, late or never. */
  cut(link) {
    const { clock, random } = this.world;
    link.up.dead = link.down.dead = true;
    for (const end of [link.client, link.server]) {
      if (random.chance(0.8)) clock.after(random.pick([0, 0, 30, 2000]), () => hangUp(end));
    }
  }
}
