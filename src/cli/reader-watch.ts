import { closeSync, constants, fstatSync, openSync, writeSync } from "node:fs";
import { Socket, type SocketConstructorOpts } from "node:net";
import { systemCode } from "../errors.js";

const POLL_INTERVAL = 250;

/** The part of Node's internals that `watchPipe` uses. */
interface Bindings {
  binding(name: "tcp_wrap"): { TCP: new (type: number) => { open(fd: number): number; close(): void } };
}

/**
 * Calls `onGone` when nothing can read standard output any more, with no need to write to it. Returns how to
 * stop watching, or `undefined` if this output cannot be watched.
 */
export function watchReader(onGone: () => void): (() => void) | undefined {
  try {
    const stats = fstatSync(1);
    return stats.isSocket() ? watchSocket(onGone) : stats.isFIFO() ? watchPipe(onGone) : undefined;
  } catch (error) {
    // A named pipe cannot be opened once its readers have gone.
    if (systemCode(error) === "ENXIO") onGone();
    return undefined;
  }
}

function watchSocket(onGone: () => void): () => void {
  const timer = setInterval(() => {
    try {
      writeSync(1, Buffer.alloc(0));
    } catch (error) {
      if (systemCode(error) === "EAGAIN") return;
      clearInterval(timer);
      onGone();
    }
  }, POLL_INTERVAL).unref();
  return () => clearInterval(timer);
}

/** A pipe's writing end wakes a poll when its last reader goes. Only a TCP handle agrees to poll it for input. */
function watchPipe(onGone: () => void): (() => void) | undefined {
  const handle = new ((process as unknown as Bindings).binding("tcp_wrap").TCP)(0);
  const fd = openSync("/dev/fd/1", constants.O_WRONLY | constants.O_NONBLOCK);
  if (handle.open(fd) !== 0) {
    closeSync(fd);
    return undefined;
  }
  const watcher = new Socket({ handle } as SocketConstructorOpts).on("error", onGone).resume().unref();
  return () => void watcher.destroy();
}
