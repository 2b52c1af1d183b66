import { freeAddress } from "../system/address.js";
import { Child } from "../system/child.js";

/** Puts the counting relay at the near end of a link, where it adds `roundTripMs`. */
export function relayed(scope, link, roundTripMs = 0) {
  let relay;
  return {
    ...link,

    async reach(address) {
      const listen = await freeAddress("127.0.0.1");
      const settings = { listen, forward: await link.reach(address), delayMs: roundTripMs / 2 };
      relay = Child.program(scope, "relay", settings, link.near.namespace);
      await relay.listening(listen);
      return listen;
    },

    /** The bytes that cross in each direction while `work` runs, and the seconds that it takes. */
    async count(work) {
      const before = await relay.report();
      await work();
      const after = await relay.report();
      return { up: after.up - before.up, down: after.down - before.down, seconds: after.time - before.time };
    },
  };
}
