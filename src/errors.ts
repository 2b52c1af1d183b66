import type { Reason } from "./protocol/streams/reasons.js";

/** The reasons for which a stream fails, and the failures of setting up. Codes are never renamed. */
export type ErrorCode =
  Uppercase<Reason> | "BAD_CONFIG" | "NO_ANSWER" | "REJECTED" | "TOKEN_EXPIRED" | "TOKEN_SPENT";

/** An error for a person: the message says what failed, on what, and what to try. */
export class TunnelError extends Error {
  override readonly name = "TunnelError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** A failure to link that another attempt would only repeat, until someone changes a setting. */
export class FinalError extends TunnelError {}

export function codeOf(reason: Reason): ErrorCode {
  return reason.toUpperCase() as Uppercase<Reason>;
}

export function badConfig(message: string): TunnelError {
  return new TunnelError("BAD_CONFIG", withoutKeys(message));
}

export function notA(what: string, text: string, remedy: string): TunnelError {
  return badConfig(`${JSON.stringify(text)} is not ${what} (${remedy})`);
}

/** Errors quote what they were given, and people do paste a key, or a URL with a secret, in the wrong place. */
export function withoutKeys(text: string): string {
  return text
    .replace(
      /tunnel(1|_identity|_public)_[\w-]{20,}|[0-9a-f]{64}|[\w+/-]{43}=(?![\w[])/gi,
      "[hidden: it looks like a key]",
    )
    .replace(/:\/\/\S*@/g, "://[hidden]@")
    .replace(/(?<=^|[\s"'=])(?!unix:)[\w.-]+:(?!\/\/)\S*@/g, "[hidden]@")
    .replace(/(:\/\/[^\s?]*)\?[^\s"']+/g, "$1?[hidden]");
}

const SYSTEM_ERRORS: Record<string, string> = {
  EACCES: "permission denied",
  EADDRINUSE: "address in use",
  EADDRNOTAVAIL: "this machine has no such address",
  EAI_AGAIN: "the name lookup failed",
  EBADF: "it is not open for that",
  ECONNREFUSED: "connection refused",
  ECONNRESET: "connection reset",
  EDQUOT: "the disk quota is used up",
  EEXIST: "it already exists",
  EFBIG: "the file is too large",
  EHOSTUNREACH: "host unreachable",
  EIO: "input or output failed",
  EISDIR: "it is a folder",
  ELOOP: "too many symbolic links",
  EMFILE: "out of file descriptors",
  ENAMETOOLONG: "the name is too long",
  ENETUNREACH: "network unreachable",
  ENOENT: "no such file or folder",
  ENOSPC: "the disk is full",
  ENOTDIR: "part of the path is not a folder",
  ENOTFOUND: "no such name",
  EPERM: "not permitted",
  EPIPE: "connection closed",
  EROFS: "the file system is read-only",
  ETIMEDOUT: "timed out",
};

export function systemCode(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? "";
}

/** A system error in a few words, without the call and the address that Node puts in its message. */
export function inWords(error: unknown): string {
  return SYSTEM_ERRORS[systemCode(error)] ?? (error instanceof Error ? error.message : String(error));
}
