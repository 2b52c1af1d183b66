import { sourceAddress } from "../net/source-address.js";
import { type Platform, systemPlatform } from "../role/platform.js";
import { listenForLinks } from "./link-listeners.js";

export interface ServerPlatform extends Platform {
  listenForLinks: typeof listenForLinks;
  sourceAddress: typeof sourceAddress;
}

export const serverPlatform: ServerPlatform = { ...systemPlatform, listenForLinks, sourceAddress };
