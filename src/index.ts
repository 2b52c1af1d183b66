export { createClient, createServer } from "./api/create.js";
export type { ClientOptions, ServerOptions, TunnelClient, TunnelServer } from "./api/types.js";
export { type ErrorCode, TunnelError } from "./errors.js";
export type { Logger, Status, TunnelEvents } from "./role/types.js";
