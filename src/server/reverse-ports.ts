import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { TunnelError } from "../errors.js";
import { formatAddress, originOf } from "../net/address.js";
import { join } from "../net/join.js";
import { type Listener, listen } from "../net/listen.js";
import { resetSocket } from "../net/socket.js";
import type { Endpoint } from "../protocol/endpoint.js";
import type { Multiplexer } from "../protocol/streams/multiplexer.js";
import type { Reason } from "../protocol/streams/reasons.js";
import { reverseAddress } from "./access.js";
import type { Call, Condition } from "./tenant.js";

/** How long the holder of a port has to show that it is alive, in milliseconds. */
const PROBE_TIMEOUT = 2500;
const PROBE_STEP = 50;

/** The ports that clients hold on this server. A port lives as long as the stream that asked for it. */
export class ReversePorts {
  readonly #holders = new Map<string, Call>();

  serve(call: Call, wanted: Endpoint): void {
    const { tenant } = call;
    const address = reverseAddress(tenant.policy.allowReverse, wanted);
    if (address === undefined) {
      call.refuse("reverse_not_allowed");
      return;
    }
    tenant.allowWhile(call, allows(address));
    this.#claim(call, address).catch((error: unknown) => call.refuse(this.#reasonFor(error, address)));
  }

  /** A session that drains can carry no new connection, so it gives its ports up. */
  releaseAll(mux: Multiplexer): void {
    for (const holder of this.#holders.values()) if (holder.mux === mux) holder.stream.reset("shutting_down");
  }

  #reasonFor(error: unknown, address: Endpoint): Reason {
    if (!(error instanceof TunnelError && error.code === "ADDRESS_IN_USE")) return "listen_failed";
    // Of two claims that came together, neither found a holder.
    return this.#holders.has(formatAddress(address)) ? "held_by_other_client" : "address_in_use";
  }

  async #claim(call: Call, address: Endpoint): Promise<void> {
    const { tenant, mux, stream } = call;
    const holder = this.#holders.get(formatAddress(address));
    if (holder !== undefined) {
      // Only a client's own key may take over, or a passing outage would let another client steal its port.
      if (holder.tenant !== tenant || (await isAlive(holder))) {
        return call.refuse("held_by_other_client");
      }
      if (stream.failure !== undefined) return;
      holder.stream.reset("held_by_other_client");
    }

    const listener = await listen(address, "--reverse", (socket) => forward(call, address, socket));
    if (mux.draining) stream.reset("shutting_down");
    this.#hold(call, listener);
  }

  #hold(call: Call, listener: Listener): void {
    const { tenant, stream } = call;
    const name = formatAddress(listener.address);
    this.#holders.set(name, call);
    tenant.account.log("info", { address: name }, "reverse port open");
    stream.reply(listener.address as Endpoint);
    // The stream carries no data. As its sink, we learn of a reset at once, even while the link is down.
    stream.attach({
      deliver: () => {
        stream.reset();
        return true;
      },
      end: () => stream.reset(),
      resume: () => {},
      reset: () => {
        listener.close();
        this.#holders.delete(name);
        tenant.account.log("info", { address: name }, "reverse port closed");
      },
    });
  }
}

function allows(address: Endpoint): Condition {
  return (policy) => reverseAddress(policy.allowReverse, address) !== undefined || "reverse_not_allowed";
}

function forward(call: Call, address: Endpoint, socket: Socket): void {
  const { tenant, mux, stream: listener } = call;
  const origin = originOf(socket);
  const request = { kind: "accepted", listener: listener.id, origin } as const;
  const subject = { from: formatAddress(origin.source), target: call.subject.target };
  const stream = tenant.account.open(mux, request, subject);
  if (typeof stream === "string") {
    resetSocket(socket);
    return;
  }
  tenant.allowWhile({ stream, subject }, allows(address));
  join(socket, stream);
}

/** A holder whose link is down gets the same time to come back, or a rival would win at every reconnect. */
async function isAlive({ mux: { session }, stream }: Call): Promise<boolean> {
  const askedAt = performance.now();
  session.ping();
  while (stream.failure === undefined && performance.now() - askedAt < PROBE_TIMEOUT) {
    if ((session.heardAt ?? 0) > askedAt) return true;
    await sleep(PROBE_STEP, undefined, { ref: false });
  }
  return false;
}
