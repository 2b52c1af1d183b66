import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { inWords, systemCode, TunnelError } from "../errors.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { type Address, formatAddress, type ListenAddress } from "./address.js";
import { amongLastDescriptors, countDescriptor } from "./descriptors.js";
import { acquire, type BoundSocket, handleOf, type Inherited } from "./handover.js";
import { canonicalHost } from "./ip.js";
import { Resolver } from "./resolver.js";
import { adopt, descriptorOf, resetSocket, SOCKET_OPTIONS } from "./socket.js";
import { bindSocketFile, HAS_SOCKET_FILES, unlinkQuietly } from "./socket-file.js";

const BACKLOG = 4096;
/** How often a port is picked before one is found that is free on all of a name's addresses. */
const PORT_PICKS = 8;
/** This machine lacks the address, or its whole family. */
const NOT_HERE = new Set(["EADDRNOTAVAIL", "EAFNOSUPPORT", "EPROTONOSUPPORT"]);

export interface Listener {
  /** Where it really listens, with the port that was picked. Of a name's addresses, this is the first. */
  readonly address: Address;
  /** Further addresses of the name that another program holds. That program gets some of the name's callers. */
  readonly taken?: Endpoint[] | undefined;
  /** Stops accepting. Connections that were accepted carry on. */
  close(): void;
}

/** A listener on every address that a name stands for. */
export interface Listeners extends Listener {
  readonly addresses: Address[];
}

/** What this process listens on, so that `localhost:80` and `[::1]:80` can be given together, in either order. */
const held = new Map<string, { listener: Listener; byName: boolean }>();

/** Listens for TCP or Unix connections. `flag` is the option to name if the address cannot be had. */
export function listen(
  address: ListenAddress,
  flag: string,
  onConnection: (socket: Socket) => void,
): Promise<Listeners> {
  return listenOnEach(address, flag, async (one) => {
    const server = createServer(SOCKET_OPTIONS, (socket) => {
      if (amongLastDescriptors(descriptorOf(adopt(socket)))) resetSocket(socket);
      else onConnection(socket);
    });
    const bound = await startListening(server, one);
    const path = "path" in address && HAS_SOCKET_FILES ? address.path : undefined;
    return {
      address: bound,
      handle: () => handleOf(server),
      close(handedOver): void {
        if (path !== undefined && !handedOver) unlinkQuietly(path);
        server.close();
      },
    };
  });
}

/**
 * Opens a listener of any type on each address of a name, all on one port. An address that this machine lacks
 * is left out, and so is one that has a listener of its own. Of the rest, the first must be free.
 */
export async function listenOnEach<Where extends ListenAddress>(
  address: Where,
  flag: string,
  bind: (address: Where | Endpoint | Inherited) => Promise<BoundSocket>,
  suffix: "" | "/udp" = "",
): Promise<Listeners> {
  const open = (one: Where | Endpoint): Promise<Listener> => acquire(suffix ? "udp" : "tcp", one, bind);
  try {
    const { listeners, taken } =
      "host" in address && address.host !== ""
        ? await openAll(address, open, suffix)
        : { listeners: [await open(address)], taken: [] };
    const addresses = listeners.map((listener) => listener.address);
    return { address: addresses[0] as Address, addresses, taken, close: () => closeAll(listeners) };
  } catch (error) {
    throw new TunnelError(
      systemCode(error) === "EADDRINUSE" ? "ADDRESS_IN_USE" : "LISTEN_FAILED",
      `cannot listen on ${formatAddress(address)}${suffix}: ${inWords(error)} (choose another with ${flag})`,
    );
  }
}

interface Opened {
  listeners: Listener[];
  taken: Endpoint[];
}

type Open = (one: Endpoint) => Promise<Listener>;

async function openAll({ host, port }: Endpoint, open: Open, suffix: string): Promise<Opened> {
  const found = await new Promise<string[] | string>((done) => new Resolver().resolve(host, done));
  if (typeof found === "string") throw Object.assign(new Error(found), { code: "ENOTFOUND" });
  const keyOf = (one: Endpoint): string => `${canonicalHost(one.host)} ${one.port}${suffix}`;
  const byName = found.length > 1;
  const free = found.filter((one) => held.get(keyOf({ host: one, port }))?.byName !== false);
  const hosts = byName && free.length > 0 ? free : found;

  const openAndNote: Open = async (one) => {
    const former = held.get(keyOf(one));
    if (!byName && former?.byName) former.listener.close();
    const { address, close } = await open(one);
    const key = keyOf(address as Endpoint);
    const listener: Listener = {
      address,
      close(): void {
        if (held.get(key)?.listener === listener) held.delete(key);
        close();
      },
    };
    held.set(key, { listener, byName });
    return listener;
  };
  for (let pick = 1; ; pick++) {
    try {
      return await openOnOnePort(hosts, port, openAndNote);
    } catch (error) {
      if (port !== 0 || pick === PORT_PICKS || systemCode(error) !== "EADDRINUSE") throw error;
    }
  }
}

async function openOnOnePort(hosts: string[], port: number, open: Open): Promise<Opened> {
  const { listeners, taken }: Opened = { listeners: [], taken: [] };
  for (const host of hosts) {
    const first = listeners[0]?.address as Endpoint | undefined;
    try {
      listeners.push(await open({ host, port: first?.port ?? port }));
    } catch (error) {
      const othersMayDo = first !== undefined || host !== hosts.at(-1);
      if (first !== undefined && port !== 0 && systemCode(error) === "EADDRINUSE") {
        taken.push({ host, port });
      } else if (!othersMayDo || !NOT_HERE.has(systemCode(error))) {
        closeAll(listeners);
        throw error;
      }
    }
  }
  return { listeners, taken };
}

function closeAll(listeners: Listener[]): void {
  for (const listener of listeners) listener.close();
}

async function startListening(server: Server, address: ListenAddress | Inherited): Promise<Address> {
  const at = (where: object): Promise<unknown> =>
    once(server.listen({ ...where, backlog: BACKLOG }), "listening");
  if ("handle" in address) await at({ fd: address.handle.fd });
  else if ("path" in address && HAS_SOCKET_FILES)
    await bindSocketFile(address.path, (path) => at({ path })).catch((error: unknown) => {
      server.close();
      throw error;
    });
  else await at("host" in address && address.host === "" ? { port: address.port } : address);
  countDescriptor(server);
  // A failed accept loses that one connection. The listener carries on.
  server.on("error", () => {});
  if ("handle" in address) return address.address;
  if ("path" in address) return { path: address.path };
  const bound = server.address() as AddressInfo | string | null;
  return typeof bound === "object" && bound
    ? { host: bound.address, port: bound.port }
    : { path: bound ?? "" };
}
