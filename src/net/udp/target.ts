import type { Socket } from "node:dgram";
import type { Clock } from "../../protocol/clock.js";
import type { Endpoint } from "../../protocol/endpoint.js";
import type { Reason } from "../../protocol/streams/reasons.js";
import type { Stream } from "../../protocol/streams/stream.js";
import { shortOfDescriptors } from "../descriptors.js";
import type { Locate } from "../dial.js";
import { DatagramChannel } from "./channel.js";
import { flowCodec } from "./codecs.js";
import { connectUdp, REFUSAL_WAIT, type SendDatagram, senderFor } from "./datagrams.js";
import { DatagramQueue } from "./queue.js";

export interface UdpTargetCall {
  target: Endpoint;
  locate: Locate;
  clock: Clock;
  /** How long the target's name may take to resolve, in milliseconds. */
  timeout: number;
  onRefused(reason: Reason): void;
}

/** Sends a flow that the peer opened to its target, from a socket of its own that only the target can answer. */
export function callUdpTarget(stream: Stream, call: UdpTargetCall): void {
  const flow = new UdpTarget(stream, call);
  const deadline = call.clock.after(call.timeout, () => call.onRefused("timed_out"));
  const withdraw = call.locate(call.target.host, (result) => {
    deadline.cancel();
    if (typeof result === "string") call.onRefused(result);
    else if (shortOfDescriptors()) call.onRefused("descriptor_limit");
    else if (stream.failure === undefined) flow.connect(result, "name_not_found");
  });
  stream.whenClosed(() => {
    deadline.cancel();
    withdraw?.();
    // The last datagrams leave in the next tick.
    call.clock.defer(() => flow.close());
  });
}

/** UDP has no handshake to choose an address by, so each is used until the network says that it refuses. */
class UdpTarget {
  readonly #stream: Stream;
  readonly #call: UdpTargetCall;
  readonly #channel: DatagramChannel<Buffer>;
  /** Datagrams that wait for a socket, and those that the next address would get should this one refuse. */
  readonly #held: DatagramQueue;
  #socket: Socket | undefined;
  /** Missing until the socket is connected. */
  #send: SendDatagram | undefined;
  /** Until this time, a refusal may still send datagrams on to another address. */
  #onTrialUntil = 0;

  constructor(stream: Stream, call: UdpTargetCall) {
    const { budget } = stream;
    const { clock } = call;
    this.#stream = stream;
    this.#call = call;
    this.#held = new DatagramQueue(budget, clock, REFUSAL_WAIT);
    const onDatagram = (payload: Buffer): void => this.#pass(payload);
    this.#channel = new DatagramChannel({ codec: flowCodec, budget, clock, onDatagram });
    this.#channel.attach(stream);
  }

  /** `failure` is the refusal to give if no address is left. */
  connect([host, ...others]: string[], failure: Reason): void {
    const { target, clock, onRefused } = this.#call;
    this.#closeSocket();
    if (host === undefined) {
      onRefused(failure);
      return;
    }
    const socket = connectUdp({ host, port: target.port }, (reason) => {
      if (this.#socket === socket) this.connect(others, reason);
    });
    this.#socket = socket;
    socket.on("connect", () => {
      this.#send = senderFor(socket, this.#stream.budget);
      this.#onTrialUntil = others.length > 0 ? clock.now() + REFUSAL_WAIT : 0;
      for (const payload of this.#held.takeAll()) this.#pass(payload);
    });
    socket.on("message", (payload) => {
      this.#onTrialUntil = 0;
      this.#held.takeAll();
      this.#channel.send(payload);
    });
  }

  close(): void {
    this.#closeSocket();
    this.#held.takeAll();
  }

  #pass(payload: Buffer): void {
    if (this.#send === undefined || this.#call.clock.now() < this.#onTrialUntil) this.#held.add(payload);
    this.#send?.([payload]);
  }

  #closeSocket(): void {
    this.#socket?.close();
    this.#socket = undefined;
    this.#send = undefined;
  }
}
