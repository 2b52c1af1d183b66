// What the library and `tunnel members --json` show. These types are public, so they only grow.

/** A member, an open invitation or a shared key. Times are in ISO 8601. */
export interface ListedKey {
  name: string;
  kind: "member" | "invitation" | "shared key";
  /** Only what is in the state can be revoked. What is in the config goes with a reload. */
  source: "state" | "config";
  fingerprint: string;
  /** The rules in force, by option, as the options are written. */
  rules: {
    forward: string[];
    allow: string[];
    allowReverse: string[];
    allowBind: boolean;
    allowSite: string[];
    allowPublish: string[];
    maxRate: string | null;
  };
  /** False if it follows the server's rules. */
  ownRules: boolean;
  /** Until when an invitation's token can be used. */
  validUntil: string | null;
  /** When the membership ends. A member stays listed for 30 days after that, as `expired`. */
  expires: string | null;
  expired: boolean;
  links: number;
  lastSeen: string | null;
  lastAddress: string | null;
}

export interface Invited extends ListedKey {
  /** A secret until it is spent. The server keeps no copy. */
  token: string;
  /** The token's remotes, without their logins and queries. */
  remotes: string[];
}

export interface Revoked extends ListedKey {
  /** What the operator has to do before the next start. */
  warning?: string;
}

/** Options for `createClient`. */
export interface Enrolled {
  remote: string[];
  identity: string;
  serverKey: string;
}
