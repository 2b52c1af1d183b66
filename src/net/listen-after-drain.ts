import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { type Address, formatAddress } from "./address.js";
import type { Listener } from "./listen.js";
import { adopt, destroyAfter } from "./socket.js";
import { readFrame } from "./strangers.js";

/** In milliseconds. */
const RETRY_INTERVAL = 200;
const ANSWER_TIMEOUT = 2000;
const MAX_ANSWER_BYTES = 1024;

/**
 * Opens the admin listener. A tunnel keeps its own while it drains, so its replacement starts without, and takes the
 * address once it is free. Any other holder is an error.
 */
export async function listenAfterDrain(
  address: Address,
  open: () => Promise<Listener>,
  log: Record<"info" | "warn", (fields: { address: string }, message: string) => void>,
): Promise<Listener> {
  try {
    return await open();
  } catch (error) {
    if ((error as { code?: string }).code !== "ADDRESS_IN_USE") throw error;
  }
  // A holder that gave no answer may just have finished its drain.
  if (!(await isDraining(address))) return open();

  const fields = { address: formatAddress(address) };
  log.warn(fields, "a draining tunnel holds the admin address, which this one takes once it is free");
  let listener: Listener | undefined;
  let closed = false;
  void (async () => {
    while (listener === undefined) {
      await sleep(RETRY_INTERVAL, undefined, { ref: false });
      if (closed) return;
      listener = await open().catch(() => undefined);
    }
    if (closed) listener.close();
    else log.info(fields, "the admin address is free, and now this tunnel's");
  })();
  return {
    address,
    close(): void {
      closed = true;
      listener?.close();
    },
  };
}

/** Every release gives this answer to /readyz while it drains. */
async function isDraining(address: Address): Promise<boolean> {
  const socket = adopt(
    connect("path" in address ? address : { ...address, host: address.host || "localhost" }),
  );
  destroyAfter(socket, ANSWER_TIMEOUT).write("GET /readyz HTTP/1.0\r\n\r\n");
  try {
    return await readFrame(socket, {
      maxBufferedBytes: MAX_ANSWER_BYTES,
      decode: (buffer) =>
        /^HTTP\/1\.1 503 .*\r\n\r\ndraining\n/s.test(buffer.peek().toString("latin1")) || undefined,
    });
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
