import { systemCode } from "../errors.js";
import { type Address, formatAddress, type ListenAddress } from "./address.js";
import { canonicalHost } from "./ip.js";
import { unlinkQuietly } from "./socket-file.js";

// Every listening socket of the process is noted here, so that an upgrade can pass it on without ever closing it.

/** What a generation tells the next of one socket. `wanted` is the address as it was asked for, in words. */
export interface SocketOffer {
  id: number;
  protocol: "tcp" | "udp";
  wanted: string;
  address: Address;
}

/** A bare handle of Node's. Unlike a `net.Server`, it accepts nothing when it arrives over IPC. */
export interface Handle {
  fd: number;
  close(): void;
}

export interface Inherited {
  handle: Handle;
  address: Address;
}

export interface BoundSocket {
  address: Address;
  handle(): Handle | undefined;
  /** With `handedOver`, a Unix socket's path stays. */
  close(handedOver?: boolean): void;
}

interface Slot {
  offer: SocketOffer;
  /** There is none ahead of the commit. */
  socket?: BoundSocket;
  open?(handle: Handle | undefined): Promise<BoundSocket>;
  /** The `id` of the earlier generation's socket that it is to have. */
  inherits?: number | undefined;
}

const slots = new Set<Slot>();
let lastId = 0;
let phase: "inheriting" | "serving" | "handed over" = "serving";
/** While inheriting: the earlier generation's sockets, by each name that they can be asked for under. */
const offered = new Map<string, SocketOffer[]>();
const claimed = new Set<number>();
const received = new Map<number, { offer: SocketOffer; handle: Handle }>();

/**
 * Opens a listening socket. A generation that is not yet committed only finds out whether it could: it must not
 * accept, since the callers that it took would see a clean end if it died.
 */
export async function acquire<Where extends ListenAddress>(
  protocol: SocketOffer["protocol"],
  where: Where,
  open: (where: Where | Inherited) => Promise<BoundSocket>,
): Promise<{ address: Address; close(): void }> {
  if (phase === "handed over") throw new Error("a newer generation has the ports");
  const wanted = nameOf(where);
  const register = (address: Address, rest: Omit<Slot, "offer">): { address: Address; close(): void } => {
    const slot: Slot = { offer: { id: ++lastId, protocol, wanted, address }, ...rest };
    slots.add(slot);
    return { address, close: () => void (slots.delete(slot) && slot.socket?.close()) };
  };
  if (phase === "serving") {
    const socket = await open(where);
    return register(socket.address, { socket });
  }

  const offer = offered.get(`${protocol} ${wanted}`)?.find(({ id }) => !claimed.has(id));
  if (offer) claimed.add(offer.id);
  else if ("fd" in where) throw new Error("it was not passed to the first process");
  const address = offer?.address ?? (await tryBinding(protocol, where, open));
  const again = "port" in address && "port" in where ? { ...where, port: address.port } : where;
  return register(address, {
    inherits: offer?.id,
    open: (handle) => open(handle ? { handle, address } : again),
  });
}

export function listSockets(): SocketOffer[] {
  return Array.from(slots, ({ offer }) => offer);
}

/** Sends each socket whose id is not in `sent`, one at a time, until none is left. They all go on accepting here. */
export async function sendSockets(
  sent: Set<number>,
  send: (offer: SocketOffer, handle: Handle) => Promise<unknown>,
): Promise<void> {
  for (const slot of slots) {
    const handle = sent.has(slot.offer.id) ? undefined : slot.socket?.handle();
    sent.add(slot.offer.id);
    // One that was closed on its way is no loss.
    if (handle)
      await send(slot.offer, handle).catch((error: unknown) => slots.has(slot) && Promise.reject(error));
  }
}

/** Stops accepting, for good. The next generation's copies keep every port open. */
export function releaseSockets(): void {
  phase = "handed over";
  for (const { socket } of slots) socket?.close(true);
  slots.clear();
}

/** In a new generation, ahead of its first `acquire`. */
export function expectSockets(offers: SocketOffer[]): void {
  phase = "inheriting";
  for (const offer of offers) note(offer);
}

export function receiveSocket(offer: SocketOffer, handle: Handle): void {
  received.set(offer.id, { offer, handle });
  note(offer);
}

/** Begins to accept, and closes the sockets that nothing has asked for. Gives what could not be opened after all. */
export async function commitSockets(): Promise<{ address: Address; error: unknown }[]> {
  const needed = new Set(Array.from(slots, ({ inherits }) => inherits));
  const failures: { address: Address; error: unknown }[] = [];
  phase = "serving";
  for (const { offer, handle } of received.values()) {
    if (needed.has(offer.id)) continue;
    handle.close();
    if ("path" in offer.address && offer.wanted.startsWith("unix:")) unlinkQuietly(offer.address.path);
  }
  for (const slot of [...slots]) {
    try {
      slot.socket = await (slot.open as Required<Slot>["open"])(received.get(slot.inherits ?? 0)?.handle);
      if (!slots.has(slot)) slot.socket.close();
    } catch (error) {
      failures.push({ address: slot.offer.address, error });
    }
  }
  for (const table of [offered, claimed, received]) table.clear();
  return failures;
}

/** Node shows a UDP socket's handle only under a symbol of its own. */
export function handleOf(socket: object): Handle | undefined {
  const state = Object.getOwnPropertySymbols(socket).find(
    ({ description }) => description === "state symbol",
  );
  const parts = socket as { _handle?: Handle; [state: symbol]: { handle?: Handle } };
  return (state ? parts[state]?.handle : parts._handle) ?? undefined;
}

function note(offer: SocketOffer): void {
  const { protocol, wanted, address } = offer;
  for (const name of new Set([
    wanted,
    nameOf(address),
    "port" in address ? `port ${address.port}` : wanted,
  ])) {
    const others = offered.get(`${protocol} ${name}`) ?? [];
    offered.set(`${protocol} ${name}`, others);
    others.push(offer);
  }
}

/** A port that moves to another host cannot be tried, since the earlier generation has its number until the commit. */
async function tryBinding<Where extends ListenAddress>(
  protocol: string,
  where: Where,
  open: (where: Where) => Promise<BoundSocket>,
): Promise<Address> {
  try {
    const socket = await open(where);
    socket.close();
    return socket.address;
  } catch (error) {
    const inWay = "port" in where ? offered.get(`${protocol} port ${where.port}`) : undefined;
    if (systemCode(error) !== "EADDRINUSE" || !inWay?.some(({ id }) => !claimed.has(id))) throw error;
    return where as Address;
  }
}

function nameOf(address: ListenAddress): string {
  return formatAddress(
    "host" in address ? { host: canonicalHost(address.host), port: address.port } : address,
  );
}
