import type { Socket } from "node:net";
import { originOf } from "../net/address.js";
import { handshakeLimit } from "../net/descriptors.js";
import { type Listener, listen } from "../net/listen.js";
import { socketLink } from "../net/socket-link.js";
import type { Endpoint, Origin } from "../protocol/endpoint.js";
import type { Link } from "../protocol/link/link.js";
import { proxyHeaderDecoder } from "../proxy/proxy-header.js";
import { SitePorts, type SitePortsOptions } from "../sites/site-ports.js";
import { type LinkAddress, sharesSitePort } from "../web/settings.js";
import type { Preamble } from "../web/websocket-listener.js";
import type { ServerSettings } from "./settings.js";

type Admit = (link: Link, preamble: Preamble | undefined) => void;
type AcceptLink = (socket: Socket, origin: Origin, header?: Preamble) => void;

/** What the listeners ask of the server, besides taking links. */
export interface ListenerServices extends Pick<SitePortsOptions, "route" | "onRefusal"> {
  /** Why the server is not ready, if it is not. */
  unready(): string | undefined;
}

/** An address that serves both links and sites has one of each. */
export interface ServerListener extends Listener {
  readonly sites?: true;
}

/**
 * Opens all of a server's link ports and site ports, or none, and hands each link to `admit`. The settings are read
 * for each connection, so a reloaded certificate serves the next one and leaves the others alone.
 */
export async function listenForLinks(
  settings: () => ServerSettings,
  admit: Admit,
  services: ListenerServices,
): Promise<ServerListener[]> {
  const wantsProxyHeader = (): boolean => settings().acceptProxyProtocol;
  const sitePorts = new SitePorts({
    ...services,
    wantsProxyHeader,
    limits: () => ({ timeout: settings().handshakeTimeout, size: handshakeLimit(settings().maxHandshakes) }),
  });
  const listeners: ServerListener[] = [];
  const unopenedSites = new Set(settings().sites);

  async function openSitePort(where: Endpoint, fallback?: AcceptLink): Promise<Listener> {
    unopenedSites.delete(where);
    const listener = await listen(where, "--sites", (socket) => sitePorts.accept(socket, fallback));
    const close = (): void => {
      listener.close();
      sitePorts.close();
    };
    listeners.push({ ...listener, close, sites: true });
    return { address: listener.address, close: () => {} };
  }

  async function openLinkPort(address: LinkAddress): Promise<void> {
    const { web, ...where } = address;
    const accept = await linkAcceptor(web, settings, admit, services);
    const shared = [...unopenedSites].find((site) => sharesSitePort(address, site));
    const listener = shared
      ? await openSitePort(shared, accept)
      : await listen(where, "--listen", (socket) =>
          accept(socket, originOf(socket), wantsProxyHeader() ? proxyHeaderDecoder : undefined),
        );
    listeners.push(web ? { ...listener, address: Object.assign({ web }, listener.address) } : listener);
  }

  try {
    for (const where of settings().listen) await openLinkPort(where);
    for (const where of unopenedSites) await openSitePort(where);
  } catch (error) {
    for (const listener of listeners) listener.close();
    throw error;
  }
  return listeners;
}

async function linkAcceptor(
  web: LinkAddress["web"],
  settings: () => ServerSettings,
  admit: Admit,
  { unready }: ListenerServices,
): Promise<AcceptLink> {
  const upgrader =
    web && new (await import("../web/websocket-listener.js")).WebSocketListener(web, settings, unready);
  return (socket, origin, header) => {
    const { link, preamble } = upgrader?.accept(socket, header) ?? {
      link: socketLink(socket),
      preamble: header,
    };
    link.origin = origin;
    admit(link, preamble);
  };
}
