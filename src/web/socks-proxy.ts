import { isIPv4, type Socket } from "node:net";
import { SocksClient } from "socks";
import { TunnelError } from "../errors.js";
import { formatAddress } from "../net/address.js";
import { type Resolution, Resolver } from "../net/resolver.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { noAnswer, rejected, unreachable } from "./failures.js";
import type { Via } from "./settings.js";

const resolver = new Resolver();

/** Asks a SOCKS proxy for a connection to `target`, which the socket then is. `hop` is what errors call the proxy. */
export async function askProxy(
  socket: Socket,
  via: Via,
  target: Endpoint,
  hop: string,
  timeout: number,
): Promise<void> {
  const { kind, host, port, login } = via;
  const destination = kind === "socks4" ? { ...target, host: await ipv4Of(target.host, hop) } : target;
  try {
    await SocksClient.createConnection({
      command: "connect",
      existing_socket: socket,
      proxy: {
        type: kind === "socks5" ? 5 : 4,
        host,
        port,
        userId: login?.user.toString(),
        password: login?.password.toString(),
      },
      destination,
      timeout,
    });
  } catch (error) {
    // The library's error holds the password, and tells its cause only by its text.
    throw explain((error as Error).message, via, formatAddress(target), hop);
  }
}

/** SOCKS4 carries no names. */
async function ipv4Of(host: string, hop: string): Promise<string> {
  const found = await new Promise<Resolution>((done) => resolver.resolve(host, done));
  const address = typeof found === "string" ? undefined : found.find((one) => isIPv4(one));
  if (address !== undefined) return address;
  throw new TunnelError(
    "NAME_NOT_FOUND",
    `${hop} needs an IPv4 address, and ${host} has none here (try socks4a:// or socks5://)`,
  );
}

function explain(failure: string, { kind, login }: Via, target: string, hop: string): TunnelError {
  if (/authentication/i.test(failure)) {
    return login
      ? rejected(`${hop} refused the user and password (check them)`)
      : rejected(`${hop} wants a password (write --via socks5://USER:PASSWORD@HOST:PORT)`);
  }
  const reply = /rejected connection - \(?(?!undefined)(\w+)/.exec(failure)?.[1];
  if (reply === undefined)
    return noAnswer(`${hop} does not answer as ${kind.toUpperCase()} (check its scheme and port)`);
  if (/NotAllowed|Rejected/.test(reply))
    return rejected(`${hop} refused to connect to ${target} (check its rules)`);
  return unreachable(`${hop} cannot reach ${target}: it answered ${reply} (check the name and the server)`);
}
