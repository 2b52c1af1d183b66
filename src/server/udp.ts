import type { RemoteInfo, Socket } from "node:dgram";
import { isIPv6 } from "node:net";
import { formatAddress } from "../net/address.js";
import { type Datagram, DatagramChannel, sendDatagram, udpSocket } from "../net/datagrams.js";
import { shortOfDescriptors } from "../net/descriptors.js";
import { canonicalHost } from "../net/ip.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Reporter } from "../role/reporter.js";
import { type Policy, permitsAll } from "./access.js";
import type { Call } from "./tenant.js";

/** The destinations that one association remembers. The one used longest ago makes room. */
const MAX_ROUTES = 256;
/** How long a decision on a destination stands before its name is looked up again, in milliseconds. */
const ROUTE_LIFETIME = 30_000;

interface Route {
  to: Endpoint | Reason;
  policy: Policy;
  expires: number;
}

/** How the client named an address, and the latest policy that is known to allow it. */
interface Contact {
  named: Endpoint;
  policy: Policy;
}

/** SOCKS UDP ASSOCIATE: relays datagrams to where the rules allow, and back from where some were sent. */
export function serveUdp(call: Call, reporter: Reporter): void {
  const { tenant, stream, subject } = call;
  if (tenant.policy.allow.length === 0) {
    call.refuse("not_allowed");
    return;
  }
  const routes = new Map<string, Route>();
  /** The addresses that may answer. */
  const contacted = new Map<string, Contact>();
  /** One for each address family, made when first needed. */
  const sockets = new Map<boolean, Socket>();
  let closed = false;

  function onAnswer(payload: Buffer, { address, port }: RemoteInfo): void {
    const endpoint = { host: canonicalHost(address), port };
    const contact = contacted.get(formatAddress(endpoint));
    if (contact === undefined) return;
    const { policy } = tenant;
    if (contact.policy !== policy && !permitsAll(policy.allow, contact.named, [address])) return;
    contact.policy = policy;
    channel.send({ endpoint, payload });
  }

  async function route(endpoint: Endpoint): Promise<Route> {
    const known = routes.get(formatAddress(endpoint));
    if (known?.policy === tenant.policy && performance.now() < known.expires) return known;
    const found = await new Promise<string[] | Reason>((resolve) => tenant.locate(endpoint, resolve));
    const to = typeof found === "string" ? found : { host: found[0] as string, port: endpoint.port };
    if (typeof to === "string") {
      reporter.refuseStream(to, {
        peer: tenant.account.name,
        ...subject,
        target: `udp ${formatAddress(endpoint)}`,
      });
      channel.send({ endpoint, payload: Buffer.alloc(0), refusal: to });
    }
    return { to, policy: tenant.policy, expires: performance.now() + ROUTE_LIFETIME };
  }

  async function relay({ endpoint, payload }: Datagram): Promise<void> {
    const decided = await route(endpoint);
    const { to } = decided;
    remember(routes, formatAddress(endpoint), decided);
    if (typeof to === "string" || closed) return;

    const family = isIPv6(to.host);
    if (!sockets.has(family) && shortOfDescriptors()) return call.refuse("descriptor_limit");
    const socket = sockets.get(family) ?? udpSocket(to.host).on("message", onAnswer);
    sockets.set(family, socket);
    remember(contacted, formatAddress(to), { named: endpoint, policy: decided.policy });
    sendDatagram(socket, [payload], to);
  }

  const channel = new DatagramChannel(stream, relay);
  tenant.allowWhile(call, (policy) => policy.allow.length > 0 || "not_allowed");
  stream.reply({ host: "", port: 0 });
  stream.whenClosed(() => {
    closed = true;
    for (const socket of sockets.values()) socket.close();
  });
}

function remember<Value>(table: Map<string, Value>, key: string, value: Value): void {
  table.delete(key);
  if (table.size >= MAX_ROUTES) table.delete(table.keys().next().value as string);
  table.set(key, value);
}
