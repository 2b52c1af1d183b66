export { createClient, createServer, enrol } from "./api/create.js";
export type {
  ClientOptions,
  Enrolled,
  EnrolOptions,
  Invited,
  InviteOptions,
  ListedKey,
  Revoked,
  ServerOptions,
  TunnelClient,
  TunnelServer,
} from "./api/types.js";
export { type ErrorCode, TunnelError } from "./errors.js";
export type { Targets } from "./protocol/streams/targets.js";
export type { Inspection, Logger, ReloadResult, Status, StreamList, TunnelEvents } from "./role/types.js";
