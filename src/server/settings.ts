import type { Grants } from "../access/grants.js";
import type { Policy } from "../access/rules.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { SharedSettings } from "../role/settings.js";
import type { WebServerSettings } from "../web/settings.js";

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
  /** The server's own rules. */
  grants: Grants;
  /** The ports on which visitors reach sites. */
  sites: Endpoint[];
  /** The names that belong to a `wss://` listener on a site port, which no site may take. */
  reservedNames: ReadonlySet<string>;
  /** The path at which WebSocket listeners answer as `/readyz` does. */
  healthPath: string | undefined;
  maxSessions: number;
  maxCoverRate: number;
}
