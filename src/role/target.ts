import type { Socket } from "node:net";
import type { Target } from "../net/address.js";
import { dial, type Locate } from "../net/dial.js";
import { noteOwnCall } from "../net/own-calls.js";
import { splice } from "../net/splice.js";
import type { Origin } from "../protocol/endpoint.js";
import type { Reason } from "../protocol/streams/reasons.js";
import type { Stream } from "../protocol/streams/stream.js";
import { encodeProxyHeader } from "../proxy/proxy-header.js";
import type { SharedSettings } from "./settings.js";

export interface TargetCall {
  target: Target;
  locate: Locate;
  settings: SharedSettings;
  /** Who the PROXY header says is calling. */
  origin: Origin | undefined;
  onConnected?(socket: Socket): void;
  onRefused(reason: Reason): void;
}

/** Dials the target of a stream that the peer opened, and splices the two. */
export function callTarget(stream: Stream, call: TargetCall): void {
  const { target, locate, settings } = call;
  const cancel = dial(target, locate, settings.connectTimeout, (socket) => {
    if (typeof socket === "string") {
      call.onRefused(socket);
      return;
    }
    noteOwnCall(socket, target);
    if (settings.proxyProtocol || target.proxyProtocol) socket.write(encodeProxyHeader(call.origin));
    call.onConnected?.(socket);
    splice(socket, stream);
  });
  stream.whenClosed(cancel);
}
