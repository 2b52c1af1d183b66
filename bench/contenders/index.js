import { shadowsocks } from "./shadowsocks.js";
import { spiped } from "./spiped.js";
import { ssh } from "./ssh.js";
import { stunnel } from "./stunnel.js";
import { tunnel, tunnel16k, tunnelCover, tunnelWasm } from "./tunnel.js";

const direct = { name: "direct" };

/**
 * A contender has a `name`, and may have:
 * - `server(place)` and `client(place)`, which give the command line of each side, run with `env`;
 * - `prepare(folder, scope)`, which makes its keys, once;
 * - `readyLine`, which its client prints when it can carry traffic;
 * - `backlog`, if its listener can queue only a few connections;
 * - `whyNot()`, which says why it cannot run here, and `version()`.
 */
export const contenders = [
  tunnel,
  tunnel16k,
  tunnelWasm,
  tunnelCover,
  spiped,
  stunnel,
  ssh,
  shadowsocks,
  direct,
];

export const PEERS = ["spiped", "stunnel", "ssh", "shadowsocks"];
export const EVERYONE = ["tunnel", ...PEERS, "direct"];
