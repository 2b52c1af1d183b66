import type { Socket } from "node:net";
import type { Cipher } from "../crypto/cipher.js";
import { fingerprint } from "../crypto/key.js";
import { equalSecrets } from "../crypto/sodium.js";
import { formatAddress, remoteEndpoint } from "../net/address.js";
import { isLoopback } from "../net/ip.js";
import { join } from "../net/join.js";
import { Resolver } from "../net/resolver.js";
import { resetSocket } from "../net/socket.js";
import { StreamDuplex } from "../net/stream-duplex.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Request } from "../protocol/streams/request.js";
import type { Stream } from "../protocol/streams/stream.js";
import type { Authorize } from "../proxy/negotiation.js";
import type { Account } from "../role/account.js";
import { describeListener, describeRequest } from "../role/describe.js";
import { Role } from "../role/role.js";
import { callTarget } from "../role/target.js";
import type { Logger } from "../role/types.js";
import { authorizer } from "./passwords.js";
import { ProxyPort } from "./proxy-port.js";
import { ReverseForward } from "./reverse-forward.js";
import type { ClientSettings } from "./settings.js";
import { Switchboard } from "./switchboard.js";

/** The client role: ties each way in to the switchboard. */
export class ClientRole extends Role<ClientSettings> {
  protected readonly name = "client";

  readonly #switchboard: Switchboard;
  readonly #proxyPort: ProxyPort;
  readonly #reverses: ReverseForward[];
  readonly #resolver = new Resolver();
  #authorize: Authorize | undefined;

  constructor(initial: ClientSettings, cipher: Cipher, log: Logger) {
    super(initial, cipher, log);
    const { budget, reporter } = this;
    const settings = (): ClientSettings => this.settings;
    const switchboard = new Switchboard({
      cipher,
      budget,
      reporter,
      settings,
      onSession: (mux, account) => {
        mux.onStream = (stream, request) => this.#serve(mux, account, stream, request);
      },
    });
    this.#switchboard = switchboard;
    this.#setPasswords(initial);
    this.#proxyPort = new ProxyPort({ switchboard, reporter, settings, authorize: () => this.#authorize });
    this.#reverses = initial.reverse.map((reverse) => new ReverseForward(reverse, switchboard));
    switchboard.onRoute = () => {
      for (const reverse of this.#reverses) reverse.follow();
    };
  }

  protected get accounts(): Account[] {
    return this.#switchboard.accounts;
  }

  protected get canServe(): boolean {
    return this.#switchboard.route !== undefined;
  }

  async start(): Promise<void> {
    const { listen, socks, key, remote } = this.settings;
    const { log } = this.reporter;
    for (const { address, request } of listen) {
      const listener = await this.listen(address, "--listen", (socket) => this.#forward(socket, request));
      log.info({ ...describeListener(listener.address), target: describeRequest(request) }, "listening");
    }
    for (const address of socks) {
      const listener = await this.listen(address, "--socks", (socket) => this.#proxyPort.accept(socket));
      log.info({ ...describeListener(listener.address), target: "socks" }, "listening");
      if ("host" in listener.address && !isLoopback(listener.address.host) && !this.#authorize) {
        const fields = { address: formatAddress(listener.address) };
        log.warn(fields, "this proxy port faces the network with no password (set --socks-auth-file)");
      }
    }
    log.info(
      { remotes: remote.map(formatAddress), backend: this.cipher.name, fingerprint: fingerprint(key) },
      "dialling",
    );
    this.#switchboard.configure(false);
  }

  /** Open streams stay on their sessions, under the key and terms that those began with. */
  reload(settings: ClientSettings): void {
    const { key, chunkSize, coverRate } = this.settings;
    const sameKey = equalSecrets(key, settings.key);
    if (!sameKey) this.reporter.log.info({ fingerprint: fingerprint(settings.key) }, "key changed");
    const same = sameKey && chunkSize === settings.chunkSize && coverRate === settings.coverRate;
    this.settings = settings;
    this.#setPasswords(settings);
    this.#switchboard.configure(!same);
  }

  connect(request: Request): StreamDuplex {
    const duplex = new StreamDuplex();
    if (!this.running) {
      duplex.fail("shutting_down");
      return duplex;
    }
    this.#switchboard.open(request, undefined, (stream) => {
      if (typeof stream === "string") duplex.fail(stream);
      else if (duplex.destroyed) stream.reset();
      else duplex.bind(stream);
    });
    return duplex;
  }

  protected stopAccepting(): Promise<void> {
    this.#proxyPort.close();
    for (const reverse of this.#reverses) reverse.stop();
    return this.#switchboard.stop();
  }

  protected override abandonWaiting(): void {
    this.#switchboard.dismissAll();
  }

  /** A reload closes no proxy port, so it never takes a port's password away: the two may have been removed together. */
  #setPasswords({ passwords }: ClientSettings): void {
    const { log } = this.reporter;
    if (passwords !== undefined) this.#authorize = authorizer(passwords);
    else if (this.#authorize) log.warn({}, "the old proxy passwords stay in force until a restart");
    if (passwords?.length === 0) log.warn({}, "the password file is empty, so the proxy ports admit nobody");
  }

  #forward(socket: Socket, request: Request): void {
    const from =
      this.settings.logStreams && socket.remoteAddress ? formatAddress(remoteEndpoint(socket)) : undefined;
    this.#switchboard.open(request, from, (stream) => {
      if (typeof stream === "string") resetSocket(socket);
      else join(socket, stream);
    });
  }

  /** A server can name only a listener that we asked for. It never chooses what we dial. */
  #serve(mux: Multiplexer, account: Account, stream: Stream, request: Request | undefined): void {
    const accepted = request?.kind === "accepted" ? request : undefined;
    const reverse = accepted && this.#reverses.find((candidate) => candidate.owns(mux, accepted.listener));
    if (accepted === undefined || reverse === undefined) {
      account.accept(stream, {}, () => stream.reset(accepted ? "reset" : "unsupported"));
      return;
    }
    const { target } = reverse.settings;
    const subject = { from: formatAddress(accepted.origin.source), target: formatAddress(target) };
    account.accept(stream, subject, () =>
      callTarget(stream, {
        target,
        settings: this.settings,
        origin: accepted.origin,
        locate: (host, done) => this.#resolver.resolve(host, done),
        onRefused: (reason) => account.refuse(stream, reason, subject),
      }),
    );
  }
}
