import type { Duplex } from "node:stream";
import { ClientRole } from "../client/client.js";
import { request } from "../config/routes.js";
import { TABLES } from "../config/schema.js";
import {
  clientLacks,
  clientSettings,
  clientValues,
  serverLacks,
  serverSettings,
  serverValues,
} from "../config/settings.js";
import { badConfig } from "../errors.js";
import { formatAddress } from "../net/address.js";
import type { Listener } from "../net/listen.js";
import { ServerRole } from "../server/server.js";
import { boundAddress, launch } from "./launch.js";
import type { ClientOptions, ServerOptions, TunnelClient, TunnelServer } from "./types.js";

/** Starts a server, and resolves once it listens. */
export async function createServer(options: ServerOptions): Promise<TunnelServer> {
  const [tunnel, role] = await launch(
    {
      table: TABLES.server,
      values: serverValues,
      lacks: (values, starting) => (starting ? serverLacks(values) : undefined),
      settings: serverSettings,
      role: (settings, cipher, log) => new ServerRole(settings, cipher, log),
    },
    options,
  );
  const address = boundAddress((role.listeners[0] as Listener).address);
  return Object.assign(tunnel, { address, addresses: [address] });
}

/** Starts a client, and resolves once it listens. It goes on dialling until it has a link. */
export async function createClient(options: ClientOptions): Promise<TunnelClient> {
  const [tunnel, role] = await launch(
    {
      table: TABLES.client,
      values(given) {
        if (given.stdio !== undefined) throw badConfig("stdio is for the command (use client.connect)");
        return clientValues(given);
      },
      lacks: clientLacks,
      settings: clientSettings,
      role: (settings, cipher, log) => new ClientRole(settings, cipher, log),
    },
    options,
  );
  return Object.assign(tunnel, {
    addresses: role.listeners.map(({ address }) => boundAddress(address)),
    connect(target: string | number | { host: string; port: number } = ""): Duplex {
      const text =
        typeof target === "object" ? formatAddress({ host: target.host, port: target.port }) : String(target);
      return role.connect(request(text));
    },
  });
}
