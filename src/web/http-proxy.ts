import { request } from "node:http";
import type { Socket } from "node:net";
import type { TunnelError } from "../errors.js";
import { formatAddress } from "../net/address.js";
import type { Endpoint } from "../protocol/endpoint.js";
import { noResponse, rejected, unreachable } from "./failures.js";
import { lend } from "./lend-socket.js";
import { basicAuthorization, type Via } from "./settings.js";

/** Asks an HTTP proxy for a connection to `target`, which the socket then is. `hop` is what errors call the proxy. */
export function askProxy(socket: Socket, via: Via, target: Endpoint, hop: string): Promise<void> {
  const authority = formatAddress(target);
  const login = via.login && { "Proxy-Authorization": basicAuthorization(via.login) };
  return new Promise((resolve, reject) => {
    const headers = { Host: authority, Connection: "keep-alive", ...login };
    request({ createConnection: lend(socket), method: "CONNECT", path: authority, headers })
      .on("connect", ({ statusCode = 0 }, _socket, head) => {
        if (statusCode < 200 || statusCode > 299) return reject(explain(statusCode, via, authority, hop));
        socket.unshift(head);
        resolve();
      })
      .on("error", (error) => reject(noResponse(error, hop, "check its scheme and port")))
      .end();
  });
}

function explain(status: number, { login }: Via, authority: string, hop: string): TunnelError {
  // Some proxies answer a wrong password with 401.
  if (status === 407 || status === 401) {
    return login
      ? rejected(`${hop} refused the user and password with ${status} (check them; only Basic is offered)`)
      : rejected(
          `${hop} wants a password: it answered ${status} (write --via http://USER:PASSWORD@HOST:PORT)`,
        );
  }
  if (status >= 500 && status !== 501 && status !== 511) {
    return unreachable(
      `${hop} cannot reach ${authority}: it answered ${status} (check the name and the server)`,
    );
  }
  return rejected(
    `${hop} refused to connect to ${authority}: it answered ${status} (many allow only port 443: try a wss:// remote there)`,
  );
}
