import type { Policy } from "../access/rules.js";
import type { KeyPair } from "../crypto/identity.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Invitation } from "../protocol/handshake/keyring.js";
import type { SharedSettings } from "../role/settings.js";
import type { WebServerSettings } from "../web/settings.js";

export interface KeySettings {
  name: string;
  /** A shared key, or for a `member`, the public key of its identity. */
  key: Buffer;
  member?: true;
  policy: Policy;
  /** In bytes a second, each way: the entry's own, or else the server's. */
  maxRate: number | undefined;
}

export interface ServerSettings extends SharedSettings, WebServerSettings {
  keys: KeySettings[];
  /** The server's own. Without it, no member can link. */
  identity?: KeyPair | undefined;
  /** Finds the invitation that has this public key, in constant time. */
  findInvitation?(publicKey: Buffer): Invitation | undefined;
  /** Whether the keys come from a list of clients, which then share the buffer budget. */
  perClient: boolean;
  /** The ports on which visitors reach sites. */
  sites: Endpoint[];
  /** The names that belong to a `wss://` listener on a site port, which no site may take. */
  reservedNames: ReadonlySet<string>;
  /** The path at which WebSocket listeners answer as `/readyz` does. */
  healthPath: string | undefined;
  maxSessions: number;
  maxCoverRate: number;
}
