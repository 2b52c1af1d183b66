import { kcptun } from "./kcptun.js";
import { shadowsocks } from "./shadowsocks.js";
import { spiped } from "./spiped.js";
import { ssh } from "./ssh.js";
import { stunnel } from "./stunnel.js";
import {
  tunnel,
  tunnel16k,
  tunnelCover,
  tunnelNoLanes,
  tunnelPrevious,
  tunnelRelease,
  tunnelWasm,
  tunnelWs,
  tunnelWss,
} from "./tunnel.js";

const direct = { name: "direct" };

/**
 * A contender has a `name`, and may have:
 * - `server(place)` and `client(place)`, which give the command line of each side, run with `env`;
 * - `stdio(place)`, the command line of a client that carries its standard input and output;
 * - `prepare(folder, scope)`, which makes its keys, once;
 * - `readyLine`, which its client prints when it can carry traffic;
 * - `backlog`, if its listener can queue only a few connections;
 * - `onRequest`, if it runs only when it is named;
 * - `whyNot()`, which says why it cannot run here, and `version()`.
 */
export const contenders = [
  tunnel,
  tunnel16k,
  tunnelWasm,
  tunnelWs,
  tunnelWss,
  tunnelCover,
  tunnelNoLanes,
  tunnelPrevious,
  tunnelRelease,
  spiped,
  stunnel,
  ssh,
  shadowsocks,
  kcptun,
  direct,
];

export const PEERS = ["spiped", "stunnel", "ssh", "shadowsocks"];
export const EVERYONE = ["tunnel", "tunnel-no-lanes", "tunnel-previous", ...PEERS, "direct"];
