import { originOf } from "../net/address.js";
import { type Listener, listen } from "../net/listen.js";
import { socketLink } from "../net/socket-link.js";
import type { Link } from "../protocol/link/link.js";
import { proxyHeaderDecoder } from "../proxy/proxy-header.js";
import type { Preamble } from "../web/door.js";
import type { Entrance, WebServerSettings } from "../web/settings.js";

type Admit = (link: Link, preamble: Preamble | undefined) => void;

/**
 * Opens all of a server's listeners, or none, and hands each connection to `admit` as a link. The settings are read
 * for each connection, so a reloaded certificate serves the next one and leaves the others alone.
 */
export async function openEntrances(settings: () => WebServerSettings, admit: Admit): Promise<Listener[]> {
  const listeners: Listener[] = [];
  try {
    for (const entrance of settings().listen) listeners.push(await open(entrance, settings, admit));
  } catch (error) {
    for (const listener of listeners) listener.close();
    throw error;
  }
  return listeners;
}

async function open(entrance: Entrance, settings: () => WebServerSettings, admit: Admit): Promise<Listener> {
  const { web, ...address } = entrance;
  const door = web && new (await import("../web/door.js")).Door(web, settings);
  const listener = await listen(address, "--listen", (socket) => {
    const origin = originOf(socket);
    const header = settings().acceptProxyProtocol ? proxyHeaderDecoder : undefined;
    const { link, preamble } = door?.accept(socket, header) ?? { link: socketLink(socket), preamble: header };
    link.origin = origin;
    admit(link, preamble);
  });
  return web ? { ...listener, address: Object.assign({ web }, listener.address) } : listener;
}
