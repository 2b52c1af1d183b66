import type { ChildProcess } from "node:child_process";
import { type ErrorCode, inWords, TunnelError } from "../errors.js";
import type { Handle } from "../net/handover.js";
import { type Extras, MESSAGES_VERSION } from "./messages.js";

type Packet = { id: number } & (
  | { type: string; body: object }
  | { progress: object }
  | { result: object }
  | { error: { code?: ErrorCode | undefined; message: string } }
);
type AnySend = (type: never, body: never, extras?: Extras) => Promise<object>;

/** The other process has closed its end. */
export class Disconnected extends Error {}

/** Requests and their results, both ways, over the IPC channel between a parent and its child. */
export function openChannel<Outgoing extends AnySend>(
  peer: ChildProcess | NodeJS.Process,
  receive: AnySend,
): Outgoing {
  /** Bounded by the control socket's limit on callers. */
  const pending = new Map<
    number,
    Pick<Extras, "progress"> & { resolve(result: object): void; reject(error: Error): void }
  >();
  let lastId = 0;

  function post(packet: Packet, handle?: Handle, onError: (error: Error) => void = () => {}): void {
    (peer as ChildProcess).send(
      { ...packet, version: MESSAGES_VERSION },
      handle as never,
      (error) => error && onError(error),
    );
  }

  peer.on("message", (packet: Packet, handle?: Handle) => {
    const { id } = packet;
    if ("type" in packet) {
      receive(packet.type as never, packet.body as never, {
        handle,
        progress: (progress) => post({ id, progress }),
      }).then(
        (result) => post({ id, result }),
        (error: unknown) =>
          post({
            id,
            error: { code: error instanceof TunnelError ? error.code : undefined, message: inWords(error) },
          }),
      );
      return;
    }
    const request = pending.get(id);
    if ("progress" in packet) return request?.progress?.(packet.progress);
    pending.delete(id);
    if ("result" in packet) return request?.resolve(packet.result);
    const { code, message } = packet.error ?? {};
    request?.reject(code ? new TunnelError(code, message) : new Error(message));
  });
  peer.on("disconnect", () => {
    for (const { reject } of pending.values()) reject(new Disconnected("that generation has exited"));
    pending.clear();
  });

  const send = (type: string, body: object, { handle, progress }: Extras = {}): Promise<object> =>
    new Promise((resolve, reject) => {
      const id = ++lastId;
      pending.set(id, { resolve, reject, progress });
      post({ id, type, body }, handle, (error) => {
        pending.delete(id);
        reject(new Disconnected(inWords(error)));
      });
    });
  return send as unknown as Outgoing;
}
