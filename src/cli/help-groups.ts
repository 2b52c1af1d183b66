import type { Commands, NamedCommand } from "./command-spec.js";

// The headings of help and of the man page, and what comes under each, in order.

export const COMMAND_GROUPS: Record<string, string[]> = {
  "Carry traffic": ["server", "client"],
  "Keys and members": ["invite", "join", "members", "revoke", "keygen", "pubkey"],
  "A running tunnel": ["status", "reload", "upgrade", "stop"],
  "Find faults": ["ping", "targets", "check"],
  "Set up": ["service", "completion", "man", "version", "licenses", "help"],
};

/** For the two roles. A role's common flags are taken out of their groups, and come first. */
export const FLAG_GROUPS: Record<string, string[]> = {
  "Keys and members": ["keyFile", "identity", "serverKey", "membersOnly", "state"],
  "Ports and targets": [
    "remote",
    "listen",
    "forward",
    "reverse",
    "socks",
    "stdio",
    "sites",
    "site",
    "publish",
    "proxyProtocol",
  ],
  Access: ["allow", "allowReverse", "allowBind", "allowSite", "allowPublish", "socksAuthFile"],
  "WebSocket, TLS and proxies": [
    "via",
    "header",
    "tlsCa",
    "tlsServerName",
    "tlsCert",
    "tlsKey",
    "trustProxy",
    "acceptProxyProtocol",
  ],
  "Running it": ["config", "profile", "name", "control", "background"],
  "Logs and monitoring": ["admin", "healthPath", "logLevel", "logFormat", "logStreams"],
  Timeouts: [
    "connectTimeout",
    "handshakeTimeout",
    "heartbeat",
    "resumeTimeout",
    "drainTimeout",
    "upgradeTimeout",
    "udpTimeout",
  ],
  "Limits and tuning": [
    "maxRate",
    "maxSessions",
    "maxStreams",
    "maxBuffer",
    "maxHandshakes",
    "maxCoverRate",
    "coverRate",
    "chunkSize",
    "lanes",
    "backend",
  ],
};

export function groupedCommands(all: Commands): [heading: string, commands: NamedCommand[]][] {
  return Object.entries(COMMAND_GROUPS).map(([heading, words]) => [
    heading,
    words.flatMap((word) => Object.entries(all).filter(([name]) => name.split(" ")[0] === word)),
  ]);
}
