// What both roles show to the outside. These types are public, so they only grow.

import type { WaitingOn } from "../protocol/streams/bottleneck.js";

type LogMethod = (fields: Record<string, unknown>, message: string) => void;

/** The part of a pino logger that the tunnel uses. */
export interface Logger {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

export interface TunnelEvents {
  /** `peer` is a remote's address on a client, and a client's name on a server. */
  linkUp: [{ peer: string; resumed: boolean }];
  linkDown: [{ peer: string; cause: string }];
  refusal: [{ peer: string | undefined; reason: string; target: string | undefined }];
}

/** The totals for one remote of a client, or one key of a server. */
export interface PeerStatus {
  name: string;
  /** One for each session that is connected. Lanes are not counted here. */
  links: number;
  lanes: number;
  sessions: number;
  streams: number;
  streamsOpened: number;
  resumes: number;
  payloadBytesSent: number;
  payloadBytesReceived: number;
  wireBytesSent: number;
  wireBytesReceived: number;
  /** The longest among the links, or `null` if there is none. */
  roundTripMs: number | null;
  /** The lower of the two sides' values, for the newest session. `null` if there is none. */
  resumeTimeoutSeconds: number | null;
}

/** A port, site or service, as it really is. */
export interface PortStatus {
  /** For a site, its name. A service's is private, and is "-" outside an inspection. */
  address: string;
  /** "link" and "sites" are a server's own ports, "forward" and "proxy" a client's. A client holds the rest on a server. */
  kind: "link" | "sites" | "forward" | "proxy" | "reverse" | "site" | "service";
  /** "waiting": for a link, for the server's answer, or for its client to come back. */
  state: "open" | "waiting" | "refused" | "closed";
  /** Why it is refused. */
  reason?: string;
  /** On a server, the key that holds it. */
  peer?: string;
}

export interface ReloadStatus {
  ok: boolean;
  /** In ISO 8601. */
  time: string;
}

export interface ReloadResult {
  /** The options whose values, or whose files' secrets, are new. */
  changed: string[];
  /** Those that differ, and stay as they were until a restart or an upgrade. */
  needsRestart: string[];
}

export interface GenerationStatus {
  pid: number;
  version: string;
  streams: number;
  /** It takes nothing new. */
  draining: boolean;
}

export interface Status {
  role: "client" | "server";
  version: string;
  ready: boolean;
  /** Why it is not ready, in a few fixed words. */
  unready?: string;
  draining: boolean;
  backend: "native" | "wasm";
  uptimeSeconds: number;
  listening: string[];
  bufferedBytes: number;
  /** Counts by reason. */
  refusals: Record<string, number>;
  peers: PeerStatus[];
  ports: PortStatus[];
  /** The latest, or `null` if there has been none. */
  reload: ReloadStatus | null;
  /** After an upgrade, the processes that have streams or take new ones, oldest first. */
  generations?: GenerationStatus[];
}

/** A status with what is private: targets, the addresses of peers, and why a reload failed. */
export interface Inspection extends Status {
  peers: (PeerStatus & { addresses: string[]; lastSeen: string | null })[];
  ports: (PortStatus & { target: string | null })[];
  reload: (ReloadStatus & { error?: string }) | null;
}

/** One open stream, as this side sees it. */
export interface StreamStatus {
  /** No other stream of this process has it. */
  id: number;
  peer: string;
  target: string | null;
  from: string | null;
  ageSeconds: number;
  bytesSent: number;
  bytesReceived: number;
  waitingOn: WaitingOn;
}

export interface StreamList {
  /** How many are open, which can be more than are listed. */
  streamCount: number;
  streams: StreamStatus[];
}

export interface CloseOptions {
  /** How long open streams may take to finish, in milliseconds. Default: the `drainTimeout` option. */
  timeoutMs?: number;
}
