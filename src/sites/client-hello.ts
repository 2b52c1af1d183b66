import { ProtocolError } from "../protocol/errors.js";
import { FieldReader } from "../protocol/fields.js";

// The server name in a TLS ClientHello: RFC 8446, sections 4.1.2 and 5.1, and RFC 6066, section 3.

export const HANDSHAKE_RECORD = 22;
const CLIENT_HELLO = 1;
const SERVER_NAME_EXTENSION = 0;
const HOST_NAME = 0;

const RECORD_HEADER_BYTES = 5;
const MESSAGE_HEADER_BYTES = 4;
const MAX_RECORD_BYTES = 16 * 1024;
/** A hello is about 2 kB with post-quantum key shares, and more with a large session ticket. */
const MAX_HELLO_BYTES = 32 * 1024;
/** Enough for a usual hello with one byte in each. */
const MAX_RECORDS = 4096;

export interface ClientHello {
  /** As it was sent, in Latin-1. */
  serverName: string | undefined;
}

/**
 * Finds the hello in a run of records. Call it with all that has arrived, each time that more has: it goes on from
 * where it stopped, so the cost is linear.
 */
export function clientHelloScanner(): (arrived: Buffer) => ClientHello | undefined {
  /** Where the next record starts, how many came before it, and how much of the hello they held. */
  let [next, records, gathered] = [0, 0, 0];
  let helloBytes: number | undefined;
  return (arrived) => {
    while (arrived.length >= next + RECORD_HEADER_BYTES) {
      const length = arrived.readUInt16BE(next + 3);
      if (arrived[next] !== HANDSHAKE_RECORD || arrived[next + 1] !== 3) throw malformed();
      if (length === 0 || length > MAX_RECORD_BYTES || records === MAX_RECORDS) throw malformed();
      if (arrived.length < next + RECORD_HEADER_BYTES + length) break;
      next += RECORD_HEADER_BYTES + length;
      records++;
      gathered += length;
      if (gathered < MESSAGE_HEADER_BYTES) continue;
      helloBytes ??= lengthOfHello(joinRecords(arrived, MESSAGE_HEADER_BYTES));
      if (gathered >= helloBytes) return { serverName: serverNameIn(joinRecords(arrived, helloBytes)) };
    }
    return undefined;
  };
}

/** The first `count` bytes that the records carry. */
function joinRecords(records: Buffer, count: number): Buffer {
  const joined = Buffer.alloc(count);
  for (let at = 0, filled = 0; filled < count; ) {
    const end = at + RECORD_HEADER_BYTES + records.readUInt16BE(at + 3);
    filled += records.copy(joined, filled, at + RECORD_HEADER_BYTES, end);
    at = end;
  }
  return joined;
}

function lengthOfHello(header: Buffer): number {
  const length = MESSAGE_HEADER_BYTES + header.readUIntBE(1, 3);
  if (header[0] !== CLIENT_HELLO || length > MAX_HELLO_BYTES) throw malformed();
  return length;
}

function serverNameIn(message: Buffer): string | undefined {
  const hello = new FieldReader(message);
  hello.bytes(MESSAGE_HEADER_BYTES + 2 + 32); // The version and the random.
  hello.vector(1); // The session id.
  hello.vector(2); // The cipher suites.
  hello.vector(1); // The compression methods.
  if (hello.empty) return undefined;

  let name: string | undefined;
  for (const extensions = new FieldReader(hello.vector(2)); !extensions.empty; ) {
    const [type, body] = [extensions.uint(2), extensions.vector(2)];
    if (type !== SERVER_NAME_EXTENSION) continue;
    const list = new FieldReader(new FieldReader(body).vector(2));
    // With two names, the web server might read another than the one that we routed by.
    if (name !== undefined || list.uint(1) !== HOST_NAME) throw malformed();
    name = list.vector(2).toString("latin1");
    if (!list.empty) throw malformed();
  }
  return name;
}

function malformed(): ProtocolError {
  return new ProtocolError("a malformed or oversized ClientHello");
}
