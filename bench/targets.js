/** What the tunnel must reach. A target's `value` is worked out from medians, unless it asks for the worst. */

import { EARLY } from "./rows/paths.js";

const THE_THREE = ["spiped", "stunnel", "ssh"];
const LONGEST_GAP_MS = 1000;

function against(row, metric, peers, bound, { contender = "tunnel", what = metric } = {}) {
  const rival = peers.length > 1 ? `the best of ${peers.join(", ")}` : peers[0];
  const value = (of) =>
    of(contender, metric).median / Math.max(...peers.map((peer) => of(peer, metric).median));
  return { row, contender, text: `${contender} ${what} ÷ ${rival}`, unit: "×", value, ...bound };
}

function rateAndEcho(row, peer, atLeast, atMost) {
  return [
    against(row, "rate", [peer], { atLeast }),
    against(row, "echo", [peer], { atMost }, { what: "echo time" }),
  ];
}

function limit(row, text, unit, atMost, value) {
  return { row, contender: "tunnel", text, unit, atMost, value };
}

/** Two figures of one row, which the tunnel measures in one trial. */
function ratio(row, metric, to, text, bound) {
  const value = (of) => of("tunnel", metric).median / of("tunnel", to).median;
  return { row, contender: "tunnel", text, unit: "×", value, ...bound };
}

function staysAlive(row) {
  return [
    limit(
      row,
      "longest gap in delivery in any round",
      " ms",
      LONGEST_GAP_MS,
      (of) => of("tunnel", "gap").max,
    ),
    limit(row, '"link down" lines in the worst round', "", 0, (of) => of("tunnel", "linkDowns").max),
  ];
}

function looksIdle(direction, idle, busy) {
  const contender = "tunnel-cover";
  const value = (of) => Math.abs(of(contender, busy).median / of(contender, idle).median - 1) * 100;
  return {
    row: "cover",
    contender,
    text: `saturated against idle, ${direction}`,
    unit: "%",
    atMost: 5,
    value,
  };
}

const targets = [
  ...["fetch-1", "fetch-3"].flatMap((row) => [
    against(row, "first", ["ssh"], { atMost: 1.15 }, { what: "first fetch" }),
    against(row, "again", ["ssh"], { atMost: 1.15 }, { what: "repeated fetch" }),
  ]),
  ...["silent-echo", "silent-download"].map((row) =>
    limit(row, "pause", " s", 1.5, (of) => of("tunnel", "pause").median),
  ),
  ...rateAndEcho("lossy-long", "kcptun", 1.1, 0.7),
  ...rateAndEcho("lossy-fast", "kcptun", 1, 0.7),
  ...rateAndEcho("lossy-thin", "stunnel", 0.85, 2),
  ...rateAndEcho("lossy-1", "stunnel", 6, 1.4),
  ...rateAndEcho("lossy-1", "kcptun", 1, 1),
  {
    row: "lossy-1",
    contender: "tunnel",
    text: `tunnel rate from second ${EARLY.join(" to ")} ÷ its full rate`,
    unit: "×",
    atLeast: 0.8, // Under loss, a rate wanders by this much from one second to the next.
    value: (of) => of("tunnel", "early").median / of("tunnel", "rate").median,
  },
  ...rateAndEcho("lossy-8", "stunnel", 0.8, 1.4),
  ...rateAndEcho("lossy-bbr-8", "stunnel", 0.85, 1),
  ...rateAndEcho("clean-8", "stunnel", 0.9, 0.5),
  against("lopsided-8", "rate", ["direct"], { atLeast: 0.7 }),
  against("lopsided-16", "rate", ["direct"], { atLeast: 0.9 }),
  against("bulk", "rate", ["ssh"], {
    atLeast: Number.parseInt(process.versions.node, 10) >= 26 ? 0.95 : 0.8,
  }),
  against("bulk", "rate", ["tunnel"], { atLeast: 0.7 }, { contender: "tunnel-ws" }),
  against("bulk", "rate", ["tunnel"], { atLeast: 0.5 }, { contender: "tunnel-wss" }),
  against("requests-1", "rate", ["ssh"], { atLeast: 0.85 }),
  against("requests-64", "rate", ["ssh"], { atLeast: 1.1 }),
  against("connections", "rate", ["ssh"], { atLeast: 0.9 }),
  against("connections", "rate", THE_THREE, { atLeast: 0.9 }),
  against("long", "rate", ["ssh"], { atLeast: 5 }),
  against("thin", "echo", ["ssh"], { atMost: 0.25 }, { what: "echo time" }),
  against("thin", "rate", ["ssh"], { atLeast: 0.85 }, { what: "download rate" }),
  limit("memory", "each idle connection, worse side", " KiB", 12, (of) => of("tunnel", "each").median),
  limit("memory", "at rest, worse side", " MiB", 90, (of) =>
    Math.max(of("tunnel", "clientRest").median, of("tunnel", "serverRest").median),
  ),
  against("stdio", "time", ["tunnel-release"], { atMost: 0.5 }),
  ratio("home-bulk", "site", "reverse", "a site's rate ÷ a reverse port's", { atLeast: 0.9 }),
  ratio("home-bulk", "service", "reverse", "a private service's rate ÷ a reverse port's", { atLeast: 0.45 }),
  ratio("site-names", "manyCpu", "oneCpu", "CPU for a visitor with 10,000 names ÷ with one", { atMost: 1 }),
  ratio("handshakes", "memberOfMany", "shared", "a member of 10,000 ÷ a shared key", { atMost: 2 }),
  // The two do the same work. CPU time is read in steps of about 4% of these figures.
  ratio("handshakes", "strangerToMany", "strangerToOne", "a stranger, with 10,000 members ÷ with one", {
    atMost: 1.1,
  }),
  ...staysAlive("thin-long"),
  ...staysAlive("drop"),
  looksIdle("to server", "idleUp", "busyUp"),
  looksIdle("to client", "idleDown", "busyDown"),
];

function verdict({ row, contender, atLeast = -Infinity, atMost = Infinity }, reached, results) {
  if (results.trials(row, contender).some((trial) => trial.error)) return "missed (a run failed)";
  if (Number.isNaN(reached)) return "not judged (a figure is missing)";
  return reached >= atLeast && reached <= atMost ? "met" : "missed";
}

export function judge(rows, results) {
  return targets
    .filter((target) => rows.some(({ name }) => name === target.row))
    .map((target) => {
      const reached = target.value((contender, metric) => results.summary(target.row, contender, metric));
      return { ...target, reached, verdict: verdict(target, reached, results) };
    });
}
