import { originOf } from "../net/address.js";
import { type Listener, listen } from "../net/listen.js";
import { socketLink } from "../net/socket-link.js";
import type { Link } from "../protocol/link/link.js";
import { proxyHeaderDecoder } from "../proxy/proxy-header.js";
import type { LinkAddress, WebServerSettings } from "../web/settings.js";
import type { Preamble } from "../web/websocket-listener.js";

type Admit = (link: Link, preamble: Preamble | undefined) => void;

/**
 * Opens all of a server's listeners, or none, and hands each connection to `admit` as a link. The settings are read
 * for each connection, so a reloaded certificate serves the next one and leaves the others alone.
 */
export async function listenForLinks(settings: () => WebServerSettings, admit: Admit): Promise<Listener[]> {
  const listeners: Listener[] = [];
  try {
    for (const where of settings().listen) listeners.push(await open(where, settings, admit));
  } catch (error) {
    for (const listener of listeners) listener.close();
    throw error;
  }
  return listeners;
}

async function open(where: LinkAddress, settings: () => WebServerSettings, admit: Admit): Promise<Listener> {
  const { web, ...address } = where;
  const upgrader = web && new (await import("../web/websocket-listener.js")).WebSocketListener(web, settings);
  const listener = await listen(address, "--listen", (socket) => {
    const origin = originOf(socket);
    const header = settings().acceptProxyProtocol ? proxyHeaderDecoder : undefined;
    const { link, preamble } = upgrader?.accept(socket, header) ?? {
      link: socketLink(socket),
      preamble: header,
    };
    link.origin = origin;
    admit(link, preamble);
  });
  return web ? { ...listener, address: Object.assign({ web }, listener.address) } : listener;
}
