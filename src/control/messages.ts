import type { Socket } from "node:net";

// What is said on a control socket: one request, any number of progress reports, and one result or error.
// Each is a line of JSON. The command may be older or newer than the process, so these only ever grow.

export const CONTROL_VERSION = 1;

/** A command's name, beside its arguments. */
export interface Request {
  command: string;
  [argument: string]: unknown;
}

export type Answer = { progress: object } | { result: object } | { error: { code: string; message: string } };

/** The result of `identify`, which every process answers at once, even while it starts. */
export interface Identity {
  role: "client" | "server";
  pid: number;
  draining: boolean;
}

export type Messages = AsyncGenerator<Record<string, unknown>, undefined>;

export function send(socket: Socket, message: object): void {
  if (socket.writable) socket.write(`${JSON.stringify({ ...message, version: CONTROL_VERSION })}\n`);
}

/** Ends with the connection. Throws on a line that is longer than `maxLength`, or that is no message. */
export async function* receive(socket: Socket, maxLength: number): Messages {
  let partial = "";
  for await (const piece of socket.setEncoding("utf8").iterator({ destroyOnReturn: false })) {
    for (const [index, part] of (piece as string).split("\n").entries()) {
      if (index > 0) yield parse(partial);
      partial = index > 0 ? part : partial + part;
      if (partial.length > maxLength) throw new Error(`a message is longer than ${maxLength} characters`);
    }
  }
  if (partial !== "") yield parse(partial);
}

function parse(line: string): Record<string, unknown> {
  try {
    const message = JSON.parse(line);
    if (Number.isInteger(message.version)) return message;
  } catch {
    // The parser's own complaint would quote the line.
  }
  throw new Error("a message must be one line of JSON, with a version");
}
