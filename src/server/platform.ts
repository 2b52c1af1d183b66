import { type Platform, systemPlatform } from "../role/platform.js";
import { openEntrances } from "./entrances.js";

export interface ServerPlatform extends Platform {
  openEntrances: typeof openEntrances;
}

export const serverPlatform: ServerPlatform = { ...systemPlatform, openEntrances };
