import { badConfig, inWords } from "../errors.js";
import {
  type AddressBlock,
  formatProxy,
  type Header,
  type RemoteSettings,
  type Via,
} from "../web/settings.js";
import { readAuthorities } from "./certificates.js";
import type { Table, Values } from "./option.js";
import { filePath } from "./values.js";
import * as parse from "./web-values.js";

// The options for WebSocket, TLS and proxies, and the settings that they make.

export { linkAddress, remote } from "./web-values.js";

export const SERVER_OPTIONS = {
  tlsCert: {
    placeholder: "FILE",
    path: "file",
    help: "the certificate chain of wss:// listeners, in PEM",
    parse: filePath,
  },
  tlsKey: {
    placeholder: "FILE",
    path: "file",
    help: "the private key of --tls-cert, in PEM",
    parse: filePath,
  },
  trustProxy: {
    placeholder: "ADDRESS[/BITS]",
    help: "a web proxy whose X-Forwarded-For is believed",
    list: true,
    ranges: true,
    parse: parse.addressBlocks,
    show: ({ base, bits }: AddressBlock) => `${base}/${bits}`,
  },
} as const satisfies Table;

export const CLIENT_OPTIONS = {
  via: {
    placeholder: "URL",
    help: "dial through this http://, https:// or socks5:// proxy; none ignores HTTPS_PROXY",
    parse: parse.via,
    show: (via: Via | string) => (typeof via === "string" ? via : formatProxy(via)),
  },
  header: {
    placeholder: "NAME:VALUE",
    help: "an extra header for ws:// and wss:// remotes",
    list: true,
    // A comma that no name follows is part of a value.
    separator: /\n|,(?= *[\w-]+ *:(?!\/\/))/,
    parse: parse.header,
    show: ([name]: Header) => `${name}: [hidden]`,
  },
  tlsCa: {
    placeholder: "FILE",
    path: "file",
    help: "also trust the certificate authorities in this PEM file",
    parse: filePath,
  },
  tlsServerName: {
    placeholder: "NAME",
    help: "the name to ask a wss:// remote for, and to check (default: its host)",
    parse: parse.serverName,
  },
} as const satisfies Table;

type ClientValues = Values<typeof CLIENT_OPTIONS> & { remote: RemoteSettings[] };

/** Each remote with its proxy, headers and authorities. */
export async function remotesOf(values: ClientValues): Promise<RemoteSettings[]> {
  const { header, tlsCa, tlsServerName: serverName } = values;
  // A new list, even an empty one, has the system's authorities read afresh.
  const authorities = tlsCa === undefined ? [] : await readAuthorities(tlsCa);
  const names = header.map(([name]) => name.toLowerCase());
  if (names.indexOf("host") !== names.lastIndexOf("host"))
    throw badConfig("Host is given twice (check --header)");

  const remotes: RemoteSettings[] = [];
  for (const remote of values.remote) {
    const { web } = remote;
    const via = values.via === "environment" ? await viaFromEnvironment(remote) : values.via;
    const own = web?.headers.filter(([name]) => !names.includes(name.toLowerCase())) ?? [];
    remotes.push({
      ...remote,
      ...(web && { web: { ...web, headers: [...own, ...header], serverName } }),
      via: via === "none" ? undefined : via,
      authorities,
    });
  }
  return remotes;
}

/** A plain remote has to keep working in a shell that sets the variables, so they count for the web alone. */
async function viaFromEnvironment(remote: RemoteSettings): Promise<Via | undefined> {
  if (remote.web === undefined) return undefined;
  const { proxyVariable } = await import("../web/proxy-variables.js");
  const variable = proxyVariable(remote, remote.web.secure);
  try {
    return variable === undefined ? undefined : parse.proxy(String(process.env[variable]).trim());
  } catch (error) {
    throw badConfig(`${variable}: ${inWords(error)}; --via none ignores it`);
  }
}
