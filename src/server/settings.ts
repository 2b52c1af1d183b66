import type { SharedSettings } from "../role/settings.js";
import type { WebServerSettings } from "../web/settings.js";
import type { Policy } from "./access.js";

export interface KeySettings {
  name: string;
  key: Buffer;
  policy: Policy;
  /** In bytes a second, each way: the entry's own, or else the server's. */
  maxRate: number | undefined;
}

export interface ServerSettings extends SharedSettings, WebServerSettings {
  keys: KeySettings[];
  /** Whether the keys come from a list of clients, which then share the buffer budget. */
  perClient: boolean;
  maxSessions: number;
  maxCoverRate: number;
}
