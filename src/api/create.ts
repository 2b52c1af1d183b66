import type { Duplex } from "node:stream";
import { ClientRole } from "../client/client.js";
import { request } from "../config/routes.js";
import { TABLES } from "../config/schema.js";
import { clientLacks, clientSettings, clientValues, serverLacks, serverValues } from "../config/settings.js";
import { badConfig } from "../errors.js";
import { enrolWith } from "../members/enrolment.js";
import { Membership } from "../members/membership.js";
import { type Address, formatAddress } from "../net/address.js";
import type { CloseOptions } from "../role/types.js";
import { ServerRole } from "../server/server.js";
import { boundAddress, launch, requireCipher } from "./launch.js";
import type {
  BoundAddress,
  ClientOptions,
  Enrolled,
  EnrolOptions,
  InviteOptions,
  ServerOptions,
  TunnelClient,
  TunnelServer,
} from "./types.js";

/** Starts a server, and resolves once it listens. */
export async function createServer(options: ServerOptions): Promise<TunnelServer> {
  const membership = new Membership();
  const [tunnel, role] = await launch(
    {
      table: TABLES.server,
      values: serverValues,
      lacks: (values, starting) => (starting ? serverLacks(values) : undefined),
      settings: (values, onExposed) => membership.configure(values, onExposed),
      secrets: () => membership.secrets,
      role: (settings, cipher, log) => membership.attach(new ServerRole(settings, cipher, log), log),
    },
    options,
  );
  membership.start();
  const { close } = tunnel;
  return Object.assign(tunnel, {
    invite: (name: string, given: InviteOptions = {}) => membership.invite(name, given),
    members: () => membership.list(),
    revoke: (name: string) => membership.revoke(name),
    close: (closeOptions?: CloseOptions) => close(closeOptions).then(() => membership.close()),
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
      secrets: ({ credential, passwords }) => ({
        ["key" in credential ? "key" : "identity"]: credential,
        socksAuthFile: passwords,
      }),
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

/** Spends an invitation's token on this machine's identity. Resolves to the options that a client then needs. */
export async function enrol(token: string, options: EnrolOptions): Promise<Enrolled> {
  return enrolWith(token, options, await requireCipher("auto"));
}
