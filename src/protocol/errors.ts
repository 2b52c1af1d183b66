/** The peer broke the protocol. The message is our own text, never the peer's. */
export class ProtocolError extends Error {
  override readonly name = "ProtocolError";
}

/** What came first on a connection is not the preamble that its listener requires. */
export class MissingPreamble extends ProtocolError {}

export type LinkFailure =
  /** The connection ended or failed, or we let go of it. */
  | "closed"
  /** A hello got no answer. */
  | "no_answer"
  /** A hello was answered by something that is not a tunnel server. One with another key never answers. */
  | "foreign"
  /** The server answered, and said no. */
  | "rejected"
  /** A chunk did not open. */
  | "corrupt"
  /** The peer stopped answering. */
  | "silent";

/** Why a link ended or never came up. Unlike a `ProtocolError`, it leaves the session able to resume. */
export class LinkError extends Error {
  override readonly name = "LinkError";
  readonly failure: LinkFailure;

  constructor(failure: LinkFailure, message: string) {
    super(message);
    this.failure = failure;
  }
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}
