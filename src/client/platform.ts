import { type Platform, systemPlatform } from "../role/platform.js";
import { linkDiallers } from "./dial-link.js";

export interface ClientPlatform extends Platform {
  linkDiallers: typeof linkDiallers;
}

export const clientPlatform: ClientPlatform = { ...systemPlatform, linkDiallers };
