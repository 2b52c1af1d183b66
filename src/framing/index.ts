export type { Codec } from "./codec.js";
export { type DelimitedOptions, delimited } from "./delimited.js";
export { FramingError, type FramingErrorCode } from "./errors.js";
export { fixedSize } from "./fixed-size.js";
export { Framed, type FramedOptions } from "./framed.js";
export { type LengthPrefixedOptions, lengthPrefixed } from "./length-prefixed.js";
export { type LinesOptions, lines } from "./lines.js";
export type { ReadBuffer } from "./read-buffer.js";
