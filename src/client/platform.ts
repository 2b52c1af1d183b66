import { Resolver } from "../net/resolver.js";
import type { Dialler } from "../protocol/dialler.js";
import { type Platform, systemPlatform } from "../role/platform.js";
import { linkDialer } from "./dial-link.js";
import type { ClientSettings } from "./settings.js";

export interface ClientPlatform extends Platform {
  /** Makes the dialler of one session. */
  dialler(remote: ClientSettings["remote"][number], settings: () => ClientSettings): Dialler;
}

export const clientPlatform: ClientPlatform = {
  ...systemPlatform,
  dialler: (remote, settings) => linkDialer(remote, new Resolver(), settings().connectTimeout),
};
