import { seeded } from "../random.js";
import { SimulatedClock } from "./clock.js";
import { linkedEnds } from "./ends.js";

/**
 * Two ends across one bottleneck each way. With `lossy`, each connection is also held to a rate of its own, which
 * overshoots at first, and then climbs and falls back as TCP's does under loss, and averages that much.
 */
export function across({
  rate = 1250,
  upRate = rate,
  roundTrip = 50,
  lossy = 0,
  client = {},
  server = {},
  clock = new SimulatedClock(),
  ...options
} = {}) {
  const random = seeded(1);
  const bottlenecks = { up: { rate: upRate, busyUntil: 0 }, down: { rate, busyUntil: 0 } };
  const shape = (link) => {
    for (const way of ["up", "down"]) {
      const pipe = Object.assign(link[way], {
        latency: roundTrip / 2,
        split: () => 1448,
        bottleneck: bottlenecks[way],
      });
      const [born, phase] = [clock.now(), random.next()];
      const sawtooth = (age) => (age < 600 ? 2 : 0.7 + 0.6 * ((age / 700 + phase) % 1));
      if (lossy > 0) pipe.vary = () => (pipe.rate = lossy * sawtooth(clock.now() - born));
    }
  };
  return linkedEnds({
    clock,
    shape,
    client: { lanes: 8, ...client },
    server: { lanes: 8, ...server },
    ...options,
  });
}
