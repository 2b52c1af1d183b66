import type { Socket } from "node:dgram";
import type { Clock } from "../../protocol/clock.js";
import type { Endpoint } from "../../protocol/endpoint.js";
import type { Reason } from "../../protocol/streams/reasons.js";
import type { Stream } from "../../protocol/streams/stream.js";
import { shortOfDescriptors } from "../descriptors.js";
import type { Locate } from "../dial.js";
import { connectUdp, REFUSAL_WAIT, sendDatagram } from "./datagrams.js";
import { Backlog, Flow } from "./flow.js";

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
  const deadline = call.clock.after(call.timeout, () => call.onRefused("timed_out"));
  const withdraw = call.locate(call.target.host, (result) => {
    deadline.cancel();
    if (typeof result === "string") call.onRefused(result);
    else if (shortOfDescriptors()) call.onRefused("descriptor_limit");
    else if (stream.failure === undefined) new UdpTarget(stream, call, result).start();
  });
  stream.whenClosed(() => {
    deadline.cancel();
    withdraw?.();
  });
}

/** UDP has no handshake to choose an address by, so each is used until the network says that it refuses. */
class UdpTarget {
  readonly #stream: Stream;
  readonly #call: UdpTargetCall;
  readonly #flow: Flow;
  readonly #untried: string[];
  #socket: Socket | undefined;
  #state: "unattached" | "connecting" | "connected" = "unattached";
  /** What the next address would be sent, should the present one refuse. */
  #trial: { backlog: Backlog; ends: number } | undefined;

  constructor(stream: Stream, call: UdpTargetCall, addresses: string[]) {
    this.#stream = stream;
    this.#call = call;
    this.#untried = [...addresses];
    this.#flow = new Flow(stream, {
      onDatagram: (payload) => this.#send(payload),
      // The last datagrams leave in the next tick.
      onOver: () => call.clock.defer(() => this.#hangUp()),
    });
  }

  start(): void {
    this.#tryNext("name_not_found");
  }

  #tryNext(failure: Reason): void {
    const { target, clock, onRefused } = this.#call;
    const host = this.#untried.shift();
    this.#hangUp();
    if (host === undefined) {
      onRefused(failure);
      return;
    }
    this.#trial = { backlog: this.#liveTrial() ?? new Backlog(), ends: clock.now() + REFUSAL_WAIT };
    if (this.#state === "connected") this.#state = "connecting";
    const socket = connectUdp({ host, port: target.port }, (reason) => {
      if (this.#socket === socket) this.#tryNext(reason);
    });
    this.#socket = socket;
    socket.on("connect", () => this.#onConnect(socket));
    socket.on("message", (payload) => {
      this.#trial = undefined;
      this.#flow.send(payload);
    });
  }

  #onConnect(socket: Socket): void {
    const first = this.#state === "unattached";
    this.#state = "connected";
    for (const payload of this.#trial?.backlog.datagrams ?? []) sendDatagram(socket, [payload]);
    if (this.#untried.length === 0) this.#trial = undefined;
    // Until now the first datagrams have waited in the stream, within its initial credit.
    if (first) this.#stream.attach(this.#flow);
  }

  #send(payload: Buffer): void {
    this.#liveTrial()?.add(payload);
    if (this.#socket && this.#state === "connected") sendDatagram(this.#socket, [payload]);
  }

  #liveTrial(): Backlog | undefined {
    if (this.#trial && this.#call.clock.now() >= this.#trial.ends) this.#trial = undefined;
    return this.#trial?.backlog;
  }

  #hangUp(): void {
    this.#socket?.close();
    this.#socket = undefined;
  }
}
