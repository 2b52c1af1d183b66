export type FramingErrorCode =
  "FRAME_TOO_LARGE" | "FRAME_INVALID" | "TRUNCATED" | "WRITE_BUFFER_FULL" | "CLOSED";

/** A failure of the framing core or of one of its own codecs. The message never holds frame bytes. */
export class FramingError extends Error {
  override readonly name = "FramingError";
  readonly code: FramingErrorCode;

  constructor(code: FramingErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** Why a stream was destroyed. From Node 24 on, a write that the destroying cancelled shows up as its error. */
export function closingError(errored: NodeJS.ErrnoException | null, message: string): Error {
  return errored && errored.code !== "ECANCELED" ? errored : new FramingError("CLOSED", message);
}
