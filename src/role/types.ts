// What both roles show to the outside. These types are public, so they only grow.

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
}

export interface Status {
  role: "client" | "server";
  ready: boolean;
  draining: boolean;
  backend: "native" | "wasm";
  uptimeSeconds: number;
  listening: string[];
  bufferedBytes: number;
  /** Counts by reason. */
  refusals: Record<string, number>;
  peers: PeerStatus[];
}

/** One open stream, as this side sees it. */
export interface StreamStatus {
  peer: string;
  target: string | null;
  from: string | null;
  ageSeconds: number;
  bytesSent: number;
  bytesReceived: number;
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
