import { once } from "node:events";
import { lstat, unlink } from "node:fs/promises";
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
import { inWords, systemCode, TunnelError } from "../errors.js";
import { type Address, formatAddress, type ListenAddress } from "./address.js";
import { countDescriptor } from "./descriptors.js";
import { adopt, SOCKET_OPTIONS } from "./socket.js";

const BACKLOG = 4096;

export interface Listener {
  /** Where it really listens, with the port that was picked. */
  readonly address: Address;
  /** Stops accepting. Connections that were accepted carry on. */
  close(): void;
}

/** `flag` is the option to name if the address cannot be had. */
export async function listen(
  address: ListenAddress,
  flag: string,
  onConnection: (socket: Socket) => void,
): Promise<Listener> {
  const server = createServer(SOCKET_OPTIONS, (socket) => onConnection(adopt(socket)));
  const bound = await bind(server, address, flag);
  return { address: bound, close: () => void server.close() };
}

/** Makes any server listen, and returns where. */
export async function bind(server: Server, address: ListenAddress, flag: string): Promise<Address> {
  try {
    if ("path" in address) await removeIfStale(address.path);
    const options = "host" in address && address.host === "" ? { port: address.port } : address;
    await once(server.listen({ ...options, backlog: BACKLOG }), "listening");
  } catch (error) {
    throw new TunnelError(
      systemCode(error) === "EADDRINUSE" ? "ADDRESS_IN_USE" : "LISTEN_FAILED",
      `cannot listen on ${formatAddress(address)}: ${inWords(error)} (choose another with ${flag})`,
    );
  }
  countDescriptor(server);
  // A failed accept loses that one connection. The listener carries on.
  server.on("error", () => {});
  const bound = server.address() as AddressInfo | string | null;
  return typeof bound === "object" && bound
    ? { host: bound.address, port: bound.port }
    : { path: bound ?? "" };
}

/** Removes a socket file that nobody listens on. Any other file is left alone. */
async function removeIfStale(path: string): Promise<void> {
  const stats = await lstat(path).catch(() => undefined);
  if (!stats?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, "connect");
  } catch (error) {
    if (systemCode(error) === "ECONNREFUSED") await unlink(path);
  } finally {
    probe.destroy();
  }
}
