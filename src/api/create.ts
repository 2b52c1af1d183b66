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
import { type Address, formatAddress } from "../net/address.js";
import { ServerRole } from "../server/server.js";
import { boundAddress, launch } from "./launch.js";
import type { BoundAddress, ClientOptions, ServerOptions, TunnelClient, TunnelServer } from "./types.js";

/** Starts a server, and resolves once it listens. */
export async function createServer(options: ServerOptions): Promise<TunnelServer> {
  const [tunnel, role] = await launch(
    {
      table: TABLES.server,
      values: serverValues,
      lacks: (values, starting) => (starting ? serverLacks(values) : undefined),
      settings: serverSettings,
      secrets: ({ keys, perClient }) => ({ [perClient ? "clients" : "key"]: keys.map(({ key }) => key) }),
      role: (settings, cipher, log) => new ServerRole(settings, cipher, log),
    },
    options,
  );
  return Object.assign(tunnel, {
    address: boundAddress(role.addresses[0] as Address),
    addresses: role.addresses.map(boundAddress),
  });
}

/** Starts a client, and resolves once it listens. It goes on dialling until it has a link. */
export async function createClient(options: ClientOptions): Promise<TunnelClient> {
  const [tunnel, role] = await launch(
    {
      table: TABLES.client,
      values({ skipTakenPorts, ...given }) {
        if (given.stdio !== undefined) throw badConfig("stdio is for the command (use client.connect)");
        return { ...clientValues(given), skipTakenPorts: skipTakenPorts === true };
      },
      lacks: clientLacks,
      settings: clientSettings,
      secrets: ({ credential, passwords }) => ({ key: credential, socksAuthFile: passwords }),
      role: (settings, cipher, log) => new ClientRole(settings, cipher, log),
    },
    options,
  );
  const client = Object.assign(tunnel, {
    addresses: [] as BoundAddress[],
    whenUsable: () => role.whenUsable(),
    targets: () => role.targets(),
    connect(target: string | number | { host: string; port: number } = ""): Duplex {
      const text =
        typeof target === "object" ? formatAddress({ host: target.host, port: target.port }) : target;
      return role.connect(request(String(text)));
    },
  });
  // A reload changes them.
  return Object.defineProperty(client, "addresses", { get: () => role.addresses.map(boundAddress) });
}
