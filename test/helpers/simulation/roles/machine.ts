import assert from "node:assert";
import { Duplex } from "node:stream";
import { onTestFinished } from "vitest";
import { TunnelError } from "../../../../src/errors.js";
import { formatAddress, originOf } from "../../../../src/net/address.js";
import { NameRouter } from "../../../../src/server/reverse/names.js";
import { planApplication, runApplication } from "../application.js";

const { serveService } = NameRouter.prototype;
const restore = () => void Object.assign(NameRouter.prototype, { serveService });

/**
 * A service's target is told only the address of the caller's link, so this puts the call's number there. It ends
 * with the test, since the next file in this worker runs real servers on the same class.
 */
export function numberServiceCalls({ calls }) {
  onTestFinished(restore);
  NameRouter.prototype.serveService = function (call, name) {
    const port = calls.findIndex((other) => other.stream === nameOf(call.mux, call.stream)) + 1;
    const origin = { source: { host: "127.0.0.1", port }, destination: { host: "127.0.0.1", port: 1 } };
    serveService.call(this, { ...call, mux: { session: { origin } } }, name);
  };
}

/** What a role is handed in place of a real machine: ports, targets and links, all on the simulated clock. */
export class Machine {
  /** By address: what takes a connection. */
  ports = new Map();
  /** What takes a link, while a server listens. */
  admit = undefined;
  /** What finds a visitor's site, while a server listens. */
  route = undefined;
  role = undefined;
  #lastPort = 40_000;

  constructor(name, world) {
    this.name = name;
    this.world = world;
  }

  get platform() {
    const { clock, random, roads } = this.world;
    return {
      clock,
      random: random.next,
      listen: (address, _flag, onConnection) => this.#listen(address, onConnection),
      splice: (socket, stream) => this.#splice(socket, stream),
      reset: (socket) => turnAway(socket, "reset"),
      hangUp: (socket, lastWord) => socket.write(lastWord, () => turnAway(socket, "told")),
      sourceAddress: async () => "127.0.0.1",
      callTarget: (stream, request) => this.#callTarget(stream, request),
      linkDiallers: (remote) => () => roads.dialler(remote),
      listenForLinks: async (_settings, admit, { route }) => {
        Object.assign(this, { admit, route });
        return [
          { address: { host: this.name, port: 1 }, close: () => (this.admit = this.route = undefined) },
        ];
      },
    };
  }

  /** An application connects to one of this machine's ports. It and its target do as chance has it, but for `plans`. */
  call(host, port, scale, ...plans) {
    const socket = this.#socket(host, port, scale, plans);
    const onConnection = this.ports.get(formatAddress({ host, port }));
    if (onConnection) onConnection(socket);
    else socket.call.refused = "closed";
    return socket.call;
  }

  /** The same for a proxy port. What is pushed to the socket is read as its request, and `call.told` has the answers. */
  callProxy(host, port, scale) {
    const { call, ...addresses } = this.#socket(host, port, scale, []);
    const socket = new Duplex({
      read() {},
      write(bytes, _encoding, done) {
        call.told = Buffer.concat([call.told, bytes]);
        call.onTold?.();
        done();
      },
    });
    call.told = Buffer.alloc(0);
    Object.assign(socket, addresses, { call, leave: () => call.opener.started || turnAway(socket, "left") });
    socket.on("close", () => (call.refused ??= call.opener.started ? undefined : "closed"));
    (this.ports.get(formatAddress({ host, port })) ?? (() => socket.destroy()))(socket);
    return socket;
  }

  /** A host connects to the port that this server opened for a call's BIND. */
  answerBind(port, remoteAddress, call) {
    this.ports.get(`127.0.0.1:${port}`)?.({ answers: call, remoteAddress, remotePort: 20 });
  }

  /** A visitor to this server's site port has named its site. */
  visit(name, scheme, scale, ...plans) {
    const socket = this.#socket("127.0.0.1", 443, scale, plans);
    const { call } = socket;
    const route = this.route?.(name, scheme) ?? "closed";
    function sayAway() {
      assert(call.opener.received === 0, "a visitor was turned away in the middle of its answer");
      call.refused = "away";
    }
    if (typeof route === "string") call.refused = route;
    else route({ socket, origin: originOf(socket), turnAway: sayAway });
    return call;
  }

  #socket(host, port, scale, plans) {
    const { random, calls } = this.world;
    const [opener, acceptor] = [0, 1].map((end) => ({ ...planApplication(random, scale), ...plans[end] }));
    const call = { opener, acceptor, refused: undefined, answeredBy: undefined, stream: undefined };
    return {
      call,
      remoteAddress: host,
      remotePort: calls.push(call),
      localAddress: host,
      localPort: port,
    };
  }

  async #listen(wanted, onConnection) {
    const address = { ...wanted, port: wanted.port || ++this.#lastPort };
    const name = formatAddress(address);
    if (this.ports.has(name)) throw new TunnelError("ADDRESS_IN_USE", `${name} is in use`);
    this.ports.set(name, onConnection);
    const close = () => this.ports.get(name) === onConnection && this.ports.delete(name);
    return { address, addresses: [address], close };
  }

  #splice(socket, stream) {
    const { clock, random } = this.world;
    const { call, answers } = socket;
    if (answers) {
      assert(!answers.acceptor.started, "a BIND took a second connection");
      answers.answeredFrom = socket.remoteAddress;
      return runApplication(clock, random, stream, answers.acceptor, answers.opener);
    }
    stream.whenClosed(() => socket.destroy?.());
    // A client opens streams on the newest session of a remote.
    call.stream = nameOf([...(this.#accountOf(stream)?.sessions ?? [])].at(-1), stream);
    runApplication(clock, random, stream, call.opener, call.acceptor);
  }

  #callTarget(stream, { target, origin, locate, onConnected, onRefused }) {
    const { clock, random, calls } = this.world;
    const account = this.#accountOf(stream);
    const mux = [...account.sessions].find(({ session }) => session.origin === origin);
    const call = mux
      ? calls.find((other) => other.chosenPort === target.port || other.stream === nameOf(mux, stream))
      : calls[origin.source.port - 1];
    locate(target.host, (found) => {
      const dialling = clock.after(random.pick([0, 0, 30]), () => {
        if (typeof found === "string") return onRefused(found);
        assert(!call.acceptor.started, "a connection reached a target twice");
        Object.assign(call, { answeredBy: this, targetPort: target.port });
        onConnected?.({ remoteAddress: target.host, localAddress: target.host, localPort: 1 });
        runApplication(clock, random, stream, call.acceptor, call.opener);
      });
      stream.whenClosed(dialling.cancel);
    });
  }

  #accountOf(stream) {
    return this.role.accounts.find((account) => account.streams.has(stream));
  }
}

function turnAway(socket, how) {
  if (socket.call) socket.call.refused ??= how;
  socket.destroy?.();
}

const nameOf = (mux, stream) => `${mux?.session.terms.id.toString("hex")} ${stream.id}`;
