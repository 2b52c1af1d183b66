import assert from "node:assert";
import { ClientRole } from "../../../../src/client/client.js";
import {
  clientSettings,
  clientValues,
  serverSettings,
  serverValues,
} from "../../../../src/config/settings.js";
import { ServerRole } from "../../../../src/server/server.js";
import { seeded } from "../../random.js";
import { SimulatedClock } from "../clock.js";
import { nativeOrWasm } from "../ends.js";
import { Machine } from "./machine.js";
import { Roads } from "./roads.js";
import { watch } from "./watch.js";

const HOUR = 3_600_000;

/** Lets promises and ticks run, and those that they start in turn. */
async function settle() {
  for (let round = 0; round < 3; round++) await new Promise((done) => process.nextTick(done));
}

const settingsFor = (options) =>
  options.remote
    ? clientSettings(clientValues(options), assert.fail)
    : serverSettings(serverValues(options), assert.fail);

/** Machines that run the real roles, with every invariant checked after every event. */
export class World {
  clock = new SimulatedClock();
  roads = new Roads(this);
  machines = {};
  calls = [];
  /** More that must hold after each event. */
  invariants = [];
  #watched = [];

  constructor(seed, counts) {
    this.random = seeded(seed);
    this.counts = counts;
  }

  /** Starts a client if the options have a remote, and otherwise a server. */
  async start(name, options) {
    this.machines[name] ??= new Machine(name, this);
    const machine = this.machines[name];
    const settings = await settingsFor(options);
    const Role = options.remote ? ClientRole : ServerRole;
    const watched = watch((log) => new Role(settings, nativeOrWasm, log, machine.platform), this.counts);
    this.#watched.push(watched);
    Object.assign(machine, { role: watched.role, options, closed: false });
    await machine.role.start();
    return machine;
  }

  async reload(machine, changes) {
    const options = { ...machine.options, ...changes };
    await machine.role.reload(await settingsFor(options));
    machine.options = options;
    await this.check();
  }

  close(machine, timeoutMs) {
    const { role } = machine;
    void role.close({ timeoutMs }).then(() => (machine.closed ||= machine.role === role));
  }

  async check() {
    await settle();
    for (const { check } of this.#watched) check();
    for (const invariant of this.invariants) invariant();
  }

  /** Runs for `ms`, or until `done()` holds. */
  async run(ms, done = () => false) {
    let due = false;
    const deadline = this.clock.after(ms, () => (due = true));
    await this.check();
    while (!due && !done()) {
      let events = 0;
      this.clock.run(ms + 1, () => events++ > 0);
      await this.check();
    }
    deadline.cancel();
  }

  async until(done, what) {
    await this.run(HOUR, done);
    assert(done(), `${what} never happens`);
  }

  finishCalls() {
    const over = ({ refused, opener, acceptor }) =>
      refused || (opener.closed && (acceptor.closed || !acceptor.started));
    return this.until(() => this.calls.every(over), "the end of every connection");
  }

  /** Drains every role, and checks that nothing is left. */
  async end() {
    const machines = Object.values(this.machines);
    for (const machine of machines) this.close(machine, 30_000);
    await this.until(() => machines.every(({ closed }) => closed), "the end of the drain");
    await this.run(HOUR);
    assert.equal(this.clock.pending, 0, "a timer is left");
    assert(
      machines.every(({ ports, admit }) => ports.size === 0 && !admit),
      "a port is left open",
    );
    for (const { role } of this.#watched) {
      assert.deepEqual([role.budget.held, role.budget.promised], [0, 0], "memory is left");
      assert(
        role.status().peers.every(({ sessions, streams }) => sessions + streams === 0),
        "a count is left",
      );
    }
  }
}
