import { TunnelError } from "../errors.js";

/** A failure to link that another attempt would only repeat, until someone changes a setting. */
export class FinalError extends TunnelError {}
