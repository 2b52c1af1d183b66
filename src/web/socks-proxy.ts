import type { Socket } from "node:net";
import { SocksClient } from "socks";
import { TunnelError } from "../errors.js";
import { formatAddress } from "../net/address.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { rejected, unreachable } from "./failures.js";
import type { Via } from "./settings.js";

/** Asks a SOCKS5 proxy for a connection to `target`, which the socket then is. `hop` is what errors call the proxy. */
export async function askProxy(
  socket: Socket,
  via: Via,
  target: Endpoint,
  hop: string,
  timeout: number,
): Promise<void> {
  const { host, port, login } = via;
  try {
    await SocksClient.createConnection({
      command: "connect",
      existing_socket: socket,
      proxy: { type: 5, host, port, userId: login?.user, password: login?.password },
      destination: target,
      timeout,
    });
  } catch (error) {
    // The library's error holds the password, and tells its cause only by its text.
    throw explain((error as Error).message, via, formatAddress(target), hop);
  }
}

function explain(failure: string, { login }: Via, target: string, hop: string): TunnelError {
  if (/authentication/i.test(failure)) {
    return login
      ? rejected(`${hop} refused the user and password (check them)`)
      : rejected(`${hop} wants a password (write --via socks5://USER:PASSWORD@HOST:PORT)`);
  }
  const reply = /rejected connection - (\w+)/.exec(failure)?.[1];
  if (reply === undefined) {
    return new TunnelError("NO_ANSWER", `${hop} does not answer as SOCKS5 (check its scheme and port)`);
  }
  if (reply === "NotAllowed") return rejected(`${hop} refused to connect to ${target} (check its rules)`);
  return unreachable(`${hop} cannot reach ${target}: it answered ${reply} (check the name and the server)`);
}
