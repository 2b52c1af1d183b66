import type { Socket } from "node:net";
import type { Cipher } from "../crypto/cipher.js";
import { fingerprint } from "../crypto/key.js";
import { equalSecrets } from "../crypto/sodium.js";
import { systemCode } from "../errors.js";
import { type Address, formatAddress, remoteEndpoint } from "../net/address.js";
import { errorFor } from "../net/explain.js";
import { isLoopback } from "../net/ip.js";
import type { Listeners } from "../net/listen.js";
import { StreamDuplex } from "../net/stream-duplex.js";
import { UdpPorts } from "../net/udp/ports.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { isUdp, type Request } from "../protocol/streams/request.js";
import type { Targets } from "../protocol/streams/targets.js";
import type { Authorize } from "../proxy/request.js";
import type { Account } from "../role/account.js";
import { describeListener, describeRequest } from "../role/describe.js";
import { Role } from "../role/role.js";
import type { Inspection, Logger } from "../role/types.js";
import { version } from "../version.js";
import { AcceptedStreams } from "./accepted.js";
import { ClientHandover } from "./handover.js";
import { type BoundPort, type LocalPort, LocalPorts } from "./local-ports.js";
import { authorizer } from "./passwords.js";
import { type ClientPlatform, clientPlatform } from "./platform.js";
import { ProxyPort } from "./proxy-port.js";
import { RemotePool, type Route } from "./remote-pool.js";
import { ReverseForwards } from "./reverse-forwards.js";
import { ReverseProxy } from "./reverse-proxy.js";
import { fetchTargets, ServerTargets } from "./server-targets.js";
import type { ClientListen, ClientSettings } from "./settings.js";
import { isForbidden, linkObstacle, type Obstacle, portObstacle, Waits } from "./usable.js";

/** What a session settles for good, so that new streams need a new one when a reload changes it. */
const SESSION_TERMS = ["chunkSize", "coverRate", "lanes"] as const;

/** The client role: ties each way in to the pool of remotes. */
export class ClientRole extends Role<ClientSettings> {
  readonly handover: ClientHandover;

  protected readonly name = "client";

  readonly #platform: ClientPlatform;
  readonly #remotes: RemotePool;
  readonly #ports: LocalPorts;
  readonly #udpPorts: UdpPorts;
  readonly #proxyPort: ProxyPort;
  readonly #reverseProxy: ReverseProxy;
  readonly #reverses: ReverseForwards;
  readonly #accepted: AcceptedStreams;
  readonly #targets: ServerTargets;
  readonly #waits: Waits;
  /** Where new streams last went. */
  #route: Route | undefined;
  /** The proxy passwords in force. */
  #passwords: ClientSettings["passwords"];
  #authorize: Authorize | undefined;
  /** Whether the default target is checked too, and not only the named ones. */
  #checksDefault = false;

  constructor(
    initial: ClientSettings,
    cipher: Cipher,
    log: Logger,
    platform: ClientPlatform = clientPlatform,
  ) {
    super(initial, cipher, log, platform.clock);
    const { budget, reporter } = this;
    const settings = (): ClientSettings => this.settings;
    const remotes = new RemotePool({
      platform,
      cipher,
      budget,
      reporter,
      settings,
      onSession: (mux, account) => {
        mux.onStream = (stream, request) => this.#accepted.serve(mux, account, stream, request);
      },
      retire: (mux) => this.#reverses.vacate(mux, this.settings.connectTimeout),
    });
    this.#platform = platform;
    this.#remotes = remotes;
    this.#proxyPort = new ProxyPort({
      platform,
      remotes,
      reporter,
      settings,
      authorize: () => this.#authorize,
    });
    this.#reverseProxy = new ReverseProxy({ platform, reporter, settings, authorize: () => this.#authorize });
    this.#udpPorts = new UdpPorts(platform.clock, budget);
    this.#waits = new Waits(platform.clock);
    const { onChange } = this.#waits;
    const givesUp = (): boolean => this.settings.skipTakenPorts === true;
    this.#reverses = new ReverseForwards({ remotes, platform, givesUp, onChange });
    this.#accepted = new AcceptedStreams({
      platform,
      settings,
      reverses: this.#reverses,
      proxy: this.#reverseProxy,
    });
    this.#targets = new ServerTargets({
      clock: platform.clock,
      timeout: () => this.settings.connectTimeout,
      requests: () => this.settings.listen.map(({ request }) => request),
      onChange,
    });
    this.#ports = new LocalPorts({
      bind: (port, address) => this.#bind(port, address),
      canDoWithout: (error) => givesUp() && systemCode(error) === "ADDRESS_IN_USE",
      onOpen: (bound) => this.#onPortOpen(bound),
      onClosed: (bound) => {
        this.#proxyPort.close(bound.port);
        log.info(describePort(bound), "no longer listening");
      },
    });
    this.handover = new ClientHandover({
      clock: platform.clock,
      remotes,
      ports: this.#ports,
      reverses: this.#reverses,
      settings,
      passwords: () => this.#passwords,
      setAccess: ({ allow, passwords }) => {
        this.settings = { ...this.settings, allow };
        this.#setPasswords(passwords);
      },
      whenLinked: () => this.#waitFor(() => linkObstacle(remotes)),
      stopAccepting: () => this.stopAccepting(),
    });
    remotes.onRoute = () => this.#onRoute();
    remotes.onReview = onChange;
  }

  get addresses(): Address[] {
    return this.#ports.bound.map(({ listener }) => listener.address);
  }

  protected get listening(): string[] {
    return this.#ports.bound.map((bound) => describePort(bound).address);
  }

  protected get accounts(): Account[] {
    return this.#remotes.accounts;
  }

  protected get ports(): Inspection["ports"] {
    const local = this.#ports.bound.map((bound): Inspection["ports"][number] => {
      const { request } = bound.port.entry;
      const { address, target } = describePort(bound);
      const reason = this.#targets.refusalOf(request);
      const state = !this.running ? "closed" : reason ? "refused" : this.#remotes.route ? "open" : "waiting";
      return { address, kind: request ? "forward" : "proxy", state, ...(reason && { reason }), target };
    });
    return [...local, ...this.#reverses.all.map(({ status }) => status)];
  }

  /** A standby whose port another client holds is ready, or a rolling update would wait for ever. */
  protected get obstacle(): string | undefined {
    if (this.#remotes.route === undefined) return "no link";
    const { all } = this.#reverses;
    const useless = this.#ports.bound.length === 0 && all.length > 0 && all.every(isForbidden);
    return useless ? "the server's rules forbid every port" : undefined;
  }

  async start(): Promise<void> {
    const { key, remote } = this.settings;
    await this.reload(this.settings);
    this.reporter.log.info(
      {
        remotes: remote.map(formatAddress),
        version: version(),
        backend: this.cipher.name,
        fingerprint: fingerprint(key),
      },
      "dialling",
    );
  }

  /** Open streams stay on their sessions, under the key and terms that those began with. */
  reload(settings: ClientSettings): Promise<void> {
    const entries = [...settings.listen, ...settings.socks.map((address) => ({ address }))];
    return this.#ports.change(entries, () => {
      const before = this.settings;
      const newKey = !equalSecrets(before.key, settings.key) || serverKeyOf(before) !== serverKeyOf(settings);
      if (newKey) this.reporter.log.info({ fingerprint: fingerprint(settings.key) }, "key changed");
      this.settings = settings;
      this.#setPasswords(settings.passwords);
      this.#reverses.configure(settings.reverse, newKey);
      this.#remotes.configure(newKey || SESSION_TERMS.some((name) => before[name] !== settings[name]));
      this.#reverses.follow();
      this.#checkTargets();
    });
  }

  /** Resolves when the link is up, every port is open, and the server knows every target. */
  whenUsable(): Promise<void> {
    this.#checksDefault = true;
    this.#checkTargets();
    return this.#waitFor(
      () => linkObstacle(this.#remotes) ?? portObstacle(this.#reverses.all, this.#targets),
    );
  }

  async targets(): Promise<Targets> {
    await this.#waitFor(() => linkObstacle(this.#remotes));
    return fetchTargets(this.#route as Route, this.#platform.clock, this.settings.connectTimeout);
  }

  connect(request: Request): StreamDuplex {
    const duplex = new StreamDuplex();
    if (!this.running) {
      duplex.fail("shutting_down");
      return duplex;
    }
    this.#remotes.open(request, undefined, (stream) => {
      if (stream === "no_link") void this.#remotes.explainNoLink().then((error) => duplex.destroy(error));
      else if (typeof stream === "string") duplex.fail(stream);
      else if (duplex.destroyed) stream.reset();
      else duplex.bind(stream);
    });
    return duplex;
  }

  protected stopAccepting(): Promise<void> {
    this.#ports.close();
    this.#proxyPort.close();
    this.#reverseProxy.close();
    this.#reverses.stop();
    this.#targets.ask(undefined);
    this.#waits.onChange();
    return this.#remotes.stop();
  }

  protected override abandonWaiting(): void {
    this.#remotes.dismissAll();
  }

  /** Flows go where new streams go, but sit out the loss of a link while there is nowhere else. */
  #onRoute(): void {
    const { route } = this.#remotes;
    if (route === undefined) return;
    const moved = route.mux !== this.#route?.mux;
    if (moved) this.#udpPorts.resetFlows();
    this.#route = route;
    this.#reverses.follow();
    if (moved) this.#checkTargets();
  }

  #checkTargets(): void {
    const matters = ({ request }: ClientListen): boolean =>
      request.kind === "forward" && (request.name !== "" || this.#checksDefault);
    const wanted = this.running && this.settings.listen.some(matters);
    this.#targets.ask(wanted ? this.#remotes.route : undefined);
  }

  #waitFor(obstacle: () => Obstacle | undefined): Promise<void> {
    const closing: Obstacle = { final: true, error: () => errorFor("shutting_down") };
    return this.#waits.until(() => (this.running ? obstacle() : closing), this.settings.connectTimeout);
  }

  /** While there is a proxy port, a reload never takes the passwords away: a slip must not open it to all. */
  #setPasswords(passwords: ClientSettings["passwords"]): void {
    const { log } = this.reporter;
    const { socks, reverse } = this.settings;
    if (
      passwords !== undefined ||
      (socks.length === 0 && reverse.every(({ target }) => target !== "proxy"))
    ) {
      this.#passwords = passwords;
      this.#authorize = passwords && authorizer(passwords);
    } else if (this.#authorize) log.warn({}, "the old proxy passwords stay in force until a restart");
    if (passwords?.length === 0) log.warn({}, "the password file is empty, so the proxy ports admit nobody");
    this.#proxyPort.review();
    this.#reverseProxy.review();
  }

  #bind(port: LocalPort, wanted: Address): Promise<Listeners> {
    const { request } = port.entry;
    const inherited = this.handover.inheritedPort(port.entry);
    const address = inherited === undefined ? wanted : { ...wanted, port: inherited };
    if (isUdp(request)) return this.#bindUdp(port, address as Endpoint);
    return this.#platform.listen(address, request ? "--listen" : "--socks", (socket) =>
      port.whenSettled((open) => {
        if (!open) this.#platform.reset(socket);
        else if (port.entry.request) this.#forward(socket, port.entry.request);
        else this.#proxyPort.accept(socket, port);
      }),
    );
  }

  #bindUdp(port: LocalPort, address: Endpoint): Promise<Listeners> {
    return this.#udpPorts.listen(address, "--listen", {
      timeout: () => this.settings.udpTimeout,
      maxStreams: () => this.#route?.account.maxStreams(this.#route.mux) ?? this.settings.maxStreams,
      open: ({ source }, done) =>
        port.whenSettled((open) => {
          if (!open) return done("shutting_down");
          this.#remotes.open(port.entry.request as Request, formatAddress(source), (stream) => {
            if (typeof stream !== "string") port.flows.add(stream);
            done(stream);
          });
        }),
    });
  }

  #onPortOpen(bound: BoundPort): void {
    const { log } = this.reporter;
    const address = bound.listener.addresses.find((one) => "host" in one && !isLoopback(one.host));
    log.info(describePort(bound), "listening");
    this.reporter.warnOfTaken(bound.listener);
    if (!bound.port.entry.request && address && !this.#authorize) {
      const fields = { address: formatAddress(address) };
      log.warn(fields, "this proxy port faces the network with no password (set --socks-auth-file)");
    }
  }

  #forward(socket: Socket, request: Request): void {
    const from =
      this.settings.logStreams && socket.remoteAddress ? formatAddress(remoteEndpoint(socket)) : undefined;
    this.#remotes.open(request, from, (stream) => {
      if (typeof stream === "string") this.#platform.reset(socket);
      else this.#platform.splice(socket, stream);
    });
  }
}

function describePort({ port, listener }: BoundPort): { address: string; target: string } {
  const { request } = port.entry;
  const target = request ? describeRequest(request) : "socks";
  return { ...describeListener(listener.address, isUdp(request)), target };
}

function serverKeyOf({ credential }: ClientSettings): string | undefined {
  return "serverKey" in credential ? credential.serverKey.toString("hex") : undefined;
}
