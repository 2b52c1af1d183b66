import { once } from "node:events";
import { chmodSync } from "node:fs";
import { createServer, type Server } from "node:net";
import { inheritTexts, readOnce } from "../config/text-file.js";
import type { Request } from "../control/messages.js";
import { dispatch, type Handlers } from "../control/server.js";
import { inWords } from "../errors.js";
import { formatAddress } from "../net/address.js";
import {
  commitSockets,
  expectSockets,
  type Handle,
  listSockets,
  receiveSocket,
  releaseSockets,
  type SocketOffer,
  sendSockets,
} from "../net/handover.js";
import { adopt, SOCKET_OPTIONS } from "../net/socket.js";
import { unlinkQuietly } from "../net/socket-file.js";
import type { Role } from "../role/role.js";
import type { SharedSettings } from "../role/settings.js";
import type { Logger } from "../role/types.js";
import { ServerHandover } from "../server/handover.js";
import { version } from "../version.js";
import { type Send, sendTo, type ToFirst, type ToGeneration } from "./messages.js";
import { EarlierGenerations, type History, type Report } from "./totals.js";

/** How often an earlier generation tells the newest what it has, in milliseconds. */
const REPORT_INTERVAL = 500;
const MAX_REPORTED_STREAMS = 1000;

export type AnyRole = Role<SharedSettings>;

/** A role that the command has started. */
export interface Started {
  role: AnyRole;
  log: Logger;
  handlers: Handlers;
  exitCode: Promise<number>;
  onSignal(signal: NodeJS.Signals): void;
  /** Drains, for `timeoutMs` if it is given. */
  close(timeoutMs?: number): void;
}

/** Starts a later generation's role, and calls `onRole` before the role opens anything. */
export type Start = (pinned: object, onRole: (role: AnyRole) => void) => Promise<Started>;

interface Offer {
  sockets: SocketOffer[];
  texts: [path: string, text: string][];
  role: object;
}

interface State {
  role: object;
  history: History;
}

interface Rules {
  role: object;
  upgradeTimeout: number | undefined;
}

/** One generation's part in upgrades: it takes the ports over, serves, and hands them on in its turn. */
export class Generation {
  readonly receive: Send<ToGeneration>;
  /** Resolves when its role has closed, and the newest generation has its last totals. */
  readonly exitCode: Promise<number>;

  readonly #number: number;
  readonly #send: Send<ToFirst>;
  #started: Started | undefined;
  #finish: (code: number) => void = () => {};
  #earlier: EarlierGenerations | undefined;
  /** Lets the role's changes go on. */
  #unlock: (() => void) | undefined;
  /** From an offer until its abort, or for good. */
  #leaving: { linksPath: string; links: Server | undefined; sent: Set<number> } | undefined;

  constructor(number: number, send: Send<ToFirst>, start: Started | Start) {
    this.#number = number;
    this.#send = send;
    this.exitCode = new Promise((resolve) => {
      this.#finish = resolve;
    });
    if (typeof start !== "function") this.#run(start);
    const done = (task: unknown): Promise<object> => Promise.resolve(task).then(() => ({}));
    this.receive = sendTo<ToGeneration>({
      offer: ({ linksPath }) => this.#offer(linksPath),
      sendSockets: () => done(this.#sendSockets()),
      leave: () => this.#leave(),
      abort: () => done(this.#abort()),
      start: ({ offer, pinned }) => this.#start(start as Start, offer as Offer, pinned),
      socket: ({ socket }, { handle }) => done(receiveSocket(socket as SocketOffer, handle as Handle)),
      commit: ({ state, alive }) => done(this.#commit(state as State, alive)),
      control: ({ request }, { progress = () => {} }) =>
        dispatch(this.#running.handlers, request as Request, progress),
      signal: ({ signal }) => done(this.#running.onSignal(signal)),
      rules: ({ rules }) => done(this.#applyRules(rules as Rules)),
      report: ({ generation, report }) =>
        done(this.#earlier?.update(generation, report as Report | undefined)),
    });
  }

  /** Resets every stream. */
  stopNow(): void {
    if (this.#started) this.#started.close(0);
    else this.#finish(1);
  }

  get #running(): Started {
    if (this.#started === undefined) throw new Error("this generation is not running");
    return this.#started;
  }

  #run(started: Started): void {
    this.#started = started;
    void started.exitCode.then(async (code) => {
      this.#leaving?.links?.close();
      await this.#report();
      this.#started = this.#earlier = undefined;
      this.#finish(code);
    });
  }

  /** Resolves once no change of the role is under way. None begins until `#unlock` is called. */
  #lock(role: AnyRole): Promise<void> {
    const unlocked = new Promise<void>((resolve) => {
      this.#unlock = resolve;
    });
    return new Promise((locked, reject) => {
      const hold = (): Promise<void> => {
        locked();
        return unlocked;
      };
      role.change(hold).catch(reject);
    });
  }

  async #offer(linksPath: string): Promise<ToGeneration["offer"][1]> {
    const { role } = this.#running;
    const { handover } = role;
    if (!role.running) throw new Error("it is stopping");
    const links =
      handover instanceof ServerHandover
        ? createServer(SOCKET_OPTIONS, (socket) => handover.admit(adopt(socket)))
        : undefined;
    this.#leaving = { linksPath, links, sent: new Set() };
    const locked = this.#lock(role);
    if (links) {
      unlinkQuietly(linksPath);
      await once(links.on("error", () => {}).listen(linksPath), "listening");
      chmodSync(linksPath, 0o600);
    }
    await locked;
    const offer: Offer = { sockets: listSockets(), texts: [...readOnce], role: handover.offer() };
    return { version: version(), patienceMs: handover.patience, offer };
  }

  #abort(): void {
    if (this.#started?.role.replaced) return;
    this.#leaving?.links?.close();
    this.#leaving = undefined;
    this.#unlock?.();
  }

  #sendSockets(): Promise<void> {
    return sendSockets(this.#leaving?.sent ?? new Set(), (socket, handle) =>
      this.#send("socket", { socket }, { handle }),
    );
  }

  async #leave(): Promise<ToGeneration["leave"][1]> {
    await this.#sendSockets();
    const { role, close } = this.#running;
    if (this.#leaving === undefined || !role.running) throw new Error("it is stopping");
    const { peers, ports, uptimeSeconds } = role.inspectOwn();
    const history = this.#earlier?.history(peers) ?? {
      startedAt: Date.now() - uptimeSeconds * 1000,
      reports: [],
      ended: { refusals: {}, peers: [] },
    };
    const report = this.#makeReport();
    // The streams that hold reverse ports and names end at once.
    const held = ports.filter(
      ({ kind, state }) => /^(reverse|site|service)$/.test(kind) && state === "open",
    ).length;

    releaseSockets();
    const reports = setInterval(() => void this.#report(), REPORT_INTERVAL).unref();
    void this.exitCode.then(() => clearInterval(reports));
    void role.retire().then((finished) => role.running && close(finished ? undefined : 0));
    const state: State = {
      role: role.handover.leave(),
      history: { ...history, reports: [...history.reports, [this.#number, report]] },
    };
    this.#unlock?.();
    return { streams: Math.max(0, report.streamCount - held), state };
  }

  #makeReport(): Report {
    const { role } = this.#running;
    const { version, bufferedBytes, refusals, peers } = role.inspectOwn();
    return {
      pid: process.pid,
      version,
      bufferedBytes,
      refusals,
      ...role.listOwnStreams(MAX_REPORTED_STREAMS),
      peers: peers.filter(({ wireBytesSent }) => wireBytesSent > 0),
      sessions: role.handover instanceof ServerHandover ? role.handover.sessionIds : [],
      linksPath: this.#leaving?.linksPath ?? "",
    };
  }

  async #report(): Promise<void> {
    if (this.#started?.role.replaced)
      await this.#send("report", { report: this.#makeReport() }).catch(() => {});
  }

  async #applyRules({ role: rules, upgradeTimeout }: Rules): Promise<void> {
    const { role } = this.#running;
    await role.handover.applyRules(rules);
    role.upgradeTimeout = upgradeTimeout;
    await this.#report();
  }

  async #start(
    start: Start,
    { sockets, texts, role: offer }: Offer,
    pinned: object,
  ): Promise<{ version: string }> {
    expectSockets(sockets);
    inheritTexts(texts);
    const started = await start(pinned, (role) => {
      role.handover.standBy(offer);
      void this.#lock(role);
    });
    inheritTexts([]);
    this.#run(started);
    await started.role.handover.whenReady();
    return { version: version() };
  }

  async #commit({ role: state, history }: State, alive: number[]): Promise<void> {
    const { role, log } = this.#running;
    const earlier = new EarlierGenerations(history);
    for (const generation of earlier.alive)
      if (!alive.includes(generation)) earlier.update(generation, undefined);
    this.#earlier = role.totals = earlier;
    if (role.handover instanceof ServerHandover) role.handover.homeOf = earlier.homeOf;
    await role.handover.takeOver(state);
    for (const { address, error } of await commitSockets()) {
      log.error(
        { address: formatAddress(address) },
        `cannot listen: ${inWords(error)} (upgrade again, or restart)`,
      );
    }

    role.onChanged = async () => {
      if (role.replaced || earlier.alive.length === 0) return;
      const rules: Rules = { role: role.handover.rules(), upgradeTimeout: role.upgradeTimeout };
      await this.#send("rules", { rules });
    };
    this.#unlock?.();
    // The end of the lock has sent the new config's rules.
    await role.whenChanged();
  }
}
