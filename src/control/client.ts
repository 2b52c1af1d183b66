import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { type ErrorCode, systemCode, TunnelError } from "../errors.js";
import { type Answer, type Identity, type Request, receive, send } from "./messages.js";
import { checkLength, USES_PIPES } from "./paths.js";

const MAX_ANSWER_LENGTH = 64 * 1024 * 1024;
/** How long a process may take to say who it is, in milliseconds. */
const IDENTIFY_TIMEOUT = 3000;

/** On Windows, a control socket's path is that of a file which holds this. */
export interface PipeFile {
  pipe: string;
  secret?: string;
}

export interface AskOptions<Report> {
  /** How long the process may stay silent. Default: a minute. */
  timeoutMs?: number;
  onProgress?(report: Report): void;
}

/** Resolves to the result of a request. An error that the process answers is thrown as a `TunnelError`. */
export async function ask<Result, Report = never>(
  path: string,
  request: Request,
  { timeoutMs = 60_000, onProgress }: AskOptions<Report> = {},
): Promise<Result> {
  const { pipe, secret }: PipeFile = USES_PIPES
    ? JSON.parse(readFileSync(path, "utf8"))
    : { pipe: checkLength(path) };
  const socket = connect(pipe).on("error", () => {});
  socket.setTimeout(timeoutMs, () => socket.destroy(systemError("ETIMEDOUT")));
  try {
    await once(socket, "connect");
    const messages = receive(socket, MAX_ANSWER_LENGTH);
    if (USES_PIPES)
      await (await import("./proof.js")).proveSecret(socket, messages, secret as string, "command");
    send(socket, request);
    for await (const message of messages) {
      const answer = message as Answer;
      if ("result" in answer) return answer.result as Result;
      if ("error" in answer) throw new TunnelError(answer.error.code as ErrorCode, answer.error.message);
      if ("progress" in answer) onProgress?.(answer.progress as Report);
    }
    throw systemError("EPIPE");
  } finally {
    socket.destroy();
  }
}

/** Who listens at `path`. A process that is there and does not say, such as a suspended one, gives no field. */
export async function identify(path: string): Promise<Partial<Identity> | undefined> {
  try {
    return await ask<Identity>(path, { command: "identify" }, { timeoutMs: IDENTIFY_TIMEOUT });
  } catch (error) {
    return ["ENOENT", "ECONNREFUSED", "ENOTSOCK"].includes(systemCode(error)) ? undefined : {};
  }
}

function systemError(code: string): Error {
  return Object.assign(new Error(code), { code });
}
