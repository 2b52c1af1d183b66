import { randomBytes } from "../../crypto/sodium.js";
import { uint } from "../fields.js";
import { TICKET_BYTES } from "./request.js";

const SERIAL_BYTES = 4;
const SECRET_BYTES = TICKET_BYTES - SERIAL_BYTES;

/** What lets a client move its reverse port to another session, also under another key. */
export interface Ticket {
  secret: string;
  /** Rises with each request. They travel on different sessions, so an earlier one can arrive later. */
  serial: number;
}

export function newSecret(): string {
  return randomBytes(SECRET_BYTES).toString("hex");
}

export function encodeTicket({ secret, serial }: Ticket): Buffer {
  return Buffer.concat([Buffer.from(secret, "hex"), uint(SERIAL_BYTES, serial)]);
}

export function decodeTicket(bytes: Buffer): Ticket {
  return { secret: bytes.toString("hex", 0, SECRET_BYTES), serial: bytes.readUInt32BE(SECRET_BYTES) };
}
