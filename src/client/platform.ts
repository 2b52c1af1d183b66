import { hangUp } from "../net/strangers.js";
import { type Platform, systemPlatform } from "../role/platform.js";
import { linkDiallers } from "./dial-link.js";
import { associate } from "./udp-association.js";

export interface ClientPlatform extends Platform {
  linkDiallers: typeof linkDiallers;
  /** Two more things that can become of a proxy port's caller. */
  hangUp: typeof hangUp;
  associate: typeof associate;
}

export const clientPlatform: ClientPlatform = { ...systemPlatform, linkDiallers, hangUp, associate };
