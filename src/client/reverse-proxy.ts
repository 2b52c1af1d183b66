import { AccessControl } from "../access/access-control.js";
import { formatAddress } from "../net/address.js";
import { handshakeLimit } from "../net/descriptors.js";
import { Resolver } from "../net/resolver.js";
import type { Rule } from "../net/rule.js";
import type { Endpoint, Origin } from "../protocol/endpoint.js";
import { StrangerPool } from "../protocol/stranger-pool.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Stream } from "../protocol/streams/stream.js";
import { badRequest } from "../proxy/http-replies.js";
import { type Authorize, ProxyRefusal, type ProxyRequest } from "../proxy/request.js";
import { StreamNegotiation } from "../proxy/stream-negotiation.js";
import type { Account } from "../role/account.js";
import type { Platform } from "../role/platform.js";
import type { Reporter, Subject } from "../role/reporter.js";
import type { SharedSettings } from "../role/settings.js";
import { Login } from "./passwords.js";

/** Told to a visitor in place of the address that was dialled from, which is the client's own business. */
const UNSPECIFIED: Endpoint = { host: "0.0.0.0", port: 0 };

export interface ReverseProxyOptions {
  platform: Pick<Platform, "clock" | "callTarget">;
  reporter: Reporter;
  settings(): SharedSettings & { allow: Rule[] };
  /** Asked for each request, so that a reload counts at once. */
  authorize(): Authorize | undefined;
}

/** A connection to a reverse port that has no target. */
interface Visitor {
  stream: Stream;
  account: Account;
  origin: Origin;
  /** What the account lists the stream as. Its target is filled in from the request. */
  subject: Subject;
  login: Login;
  negotiation: StreamNegotiation;
  /** What its deadline does while it is a stranger. */
  onTimeout(): void;
}

/** Reverse SOCKS: takes SOCKS and HTTP CONNECT from a reverse port's visitors, and dials what `--allow` permits. */
export class ReverseProxy {
  readonly #options: ReverseProxyOptions;
  readonly #access: AccessControl<{ allow: Rule[] }>;
  /** Visitors whose request has not been accepted. */
  readonly #strangers: StrangerPool<Visitor>;
  readonly #admitted = new Map<Stream, Visitor>();

  constructor(options: ReverseProxyOptions) {
    const { platform, reporter, settings } = options;
    this.#options = options;
    this.#access = new AccessControl<{ allow: Rule[] }>(settings(), Resolver.forPeerNames(), () =>
      this.#admitted.keys(),
    );
    this.#strangers = new StrangerPool({
      clock: platform.clock,
      limits: () => ({
        timeout: settings().handshakeTimeout,
        // Each of these strangers holds a stream, and half of those are left for others.
        size: Math.min(handshakeLimit(settings().maxHandshakes), Math.ceil(settings().maxStreams / 2)),
      }),
      onEvict(visitor, why): void {
        if (why === "timeout") {
          visitor.onTimeout();
        } else {
          reporter.refuseConnection("handshake_limit", {});
          visitor.stream.reset();
        }
      },
    });
  }

  serve(stream: Stream, account: Account, origin: Origin, subject: Subject): void {
    const login = new Login(this.#options.authorize);
    const negotiation = new StreamNegotiation(stream);
    const visitor: Visitor = { stream, account, origin, subject, login, negotiation, onTimeout: () => {} };
    const deadline = new Promise<void>((expire) => this.#treatAsStranger(visitor, expire));
    stream.whenClosed(() => {
      this.#strangers.delete(visitor);
      this.#admitted.delete(stream);
    });
    negotiation
      .read(() => login.authorize(), deadline)
      .then(({ request, payload }) => this.#connect(visitor, onlyConnect(request), payload))
      .catch((error: unknown) =>
        error instanceof ProxyRefusal ? this.#refuse(visitor, error) : stream.reset(),
      );
  }

  /** Resets the streams that the rules and passwords now in force would not have admitted. */
  review(): void {
    this.#access.setPolicy(this.#options.settings());
    for (const { stream, login } of this.#admitted.values()) if (!login.valid) stream.reset();
  }

  /** Drops the visitors that have not finished their request. */
  close(): void {
    for (const { stream } of this.#strangers) stream.reset("shutting_down");
  }

  #connect(visitor: Visitor, request: ProxyRequest, payload: Buffer): void {
    const { platform, reporter, settings } = this.#options;
    const { stream, account, origin, subject, negotiation } = visitor;
    if (stream.failure !== undefined) return;
    const target = request.endpoint;
    subject.target = formatAddress(target);
    const call = { stream, refuse: (reason: Reason) => account.refuse(stream, reason, subject) };
    this.#strangers.delete(visitor);
    this.#admitted.set(stream, visitor);
    platform.callTarget(stream, {
      target,
      settings: settings(),
      origin,
      locate: this.#access.locator(call, target),
      onConnected: (socket) => {
        if (socket.remoteAddress) this.#access.allowWhilePermitted(call, target, [socket.remoteAddress]);
        stream.write(request.success(UNSPECIFIED));
        socket.write(payload);
        // The splice follows this call.
        process.nextTick(() => negotiation.handOver());
      },
      onRefused: (reason) => {
        reporter.refuseStream(reason, { peer: account.name, ...subject });
        this.#hangUp(visitor, request.failure(reason));
      },
    });
  }

  #refuse(visitor: Visitor, { reason, reply }: ProxyRefusal): void {
    if (reason) this.#options.reporter.refuseConnection(reason, { from: visitor.subject.from });
    // With no word of failure ahead of it, a clean end would look like an empty success.
    if (reply) this.#hangUp(visitor, reply);
    else visitor.stream.reset();
  }

  #hangUp(visitor: Visitor, reply: Buffer): void {
    this.#treatAsStranger(visitor, () => visitor.stream.reset());
    visitor.negotiation.hangUp(reply);
  }

  #treatAsStranger(visitor: Visitor, onTimeout: () => void): void {
    this.#admitted.delete(visitor.stream);
    visitor.onTimeout = onTimeout;
    if (visitor.stream.failure === undefined) this.#strangers.add(visitor);
  }
}

function onlyConnect(request: ProxyRequest | "plain"): ProxyRequest {
  if (request === "plain")
    throw badRequest(501, "This proxy takes only CONNECT and SOCKS (with curl, add -p).");
  if (request.command !== "connect")
    throw new ProxyRefusal("bad_proxy_request", request.failure("unsupported"));
  return request;
}
