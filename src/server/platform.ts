import type { Decoder } from "../framing/codec.js";
import { originOf } from "../net/address.js";
import { type Listener, listen } from "../net/listen.js";
import { socketLink } from "../net/socket-link.js";
import type { Origin } from "../protocol/endpoint.js";
import type { Link } from "../protocol/link/link.js";
import { proxyHeaderDecoder } from "../proxy/proxy-header.js";
import { type Platform, systemPlatform } from "../role/platform.js";
import type { ServerSettings } from "./settings.js";

export interface ServerPlatform extends Platform {
  /** Opens the listeners at which links arrive. */
  entrances(
    settings: () => ServerSettings,
    onLink: (link: Link, preamble?: Decoder<Origin | null>) => void,
  ): Promise<Listener>;
}

export const serverPlatform: ServerPlatform = {
  ...systemPlatform,
  entrances: (settings, onLink) =>
    listen(settings().listen, "--listen", (socket) => {
      const link = socketLink(socket);
      link.origin = originOf(socket);
      onLink(link, settings().acceptProxyProtocol ? proxyHeaderDecoder : undefined);
    }),
};
