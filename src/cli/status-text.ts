import type { Inspection, StreamList } from "../role/types.js";
import { formatBytes, formatRoundTrip, table } from "./table.js";

type Older<Whole, Later extends keyof Whole> = Omit<Whole, Later> & Partial<Pick<Whole, Later>>;

/** What `tunnel status` shows. An earlier release tells less, and an admin endpoint tells nothing private. */
export interface Report
  extends Older<Omit<Inspection, "peers">, "version" | "ports" | "reload">,
    Partial<StreamList> {
  peers: Older<Inspection["peers"][number], "addresses" | "lastSeen" | "lanes">[];
  name?: string;
  pid?: number;
}

/** How many of a peer's addresses are shown. The JSON has all. */
const MAX_ADDRESSES = 3;

export function reportLines(report: Report): string[] {
  const parts = [
    summary(report),
    generations(report),
    ports(report),
    peers(report),
    contacts(report),
    streams(report),
  ];
  return parts
    .filter((lines) => lines.length > 0)
    .flatMap((lines, index) => (index === 0 ? lines : ["", ...lines]));
}

export function stateOf({ draining, ready, unready }: Report): string {
  return draining ? "draining" : ready ? "ready" : (unready ?? "no link");
}

function summary(report: Report): string[] {
  const { name, pid, version, reload } = report;
  const refusals = Object.entries(report.refusals).map(([reason, count]) => `${reason} ${count}`);
  const facts = [name && `name ${name}`, pid && `pid ${pid}`, version && `version ${version}`].filter(
    Boolean,
  );
  const outcome =
    reload && `${reload.ok ? "ok" : "failed"}, ${ago(reload.time)}${reload.error ? `: ${reload.error}` : ""}`;
  return [
    `${report.role}: ${stateOf(report)}, up ${report.uptimeSeconds}s, ${report.backend} back end`,
    `listening: ${report.listening.join(", ") || "-"}`,
    `refusals: ${refusals.join(", ") || "none"}`,
    ...(facts.length > 0 ? [`process: ${facts.join(", ")}`] : []),
    ...(outcome ? [`last reload: ${outcome}`] : []),
  ];
}

function generations({ generations = [] }: Report): string[] {
  const rows = generations.map(({ pid, version, streams, draining }) =>
    [pid, version, streams, draining ? "draining" : "serving"].map(String),
  );
  return titled(["GENERATION", "VERSION", "STREAMS", "STATE"], rows);
}

function ports({ ports = [] }: Report): string[] {
  const rows = ports.map(({ address, kind, target, peer, state, reason }) => [
    address,
    kind,
    target ?? (peer ? `held by ${peer}` : "-"),
    reason ? `${state}: ${reason}` : state,
  ]);
  return titled(["PORT", "KIND", "TARGET", "STATE"], rows);
}

function peers({ peers }: Report): string[] {
  return table([
    ["PEER", "LINKS", "SESSIONS", "STREAMS", "OPENED", "RESUMES", "SENT", "RECEIVED", "RTT", "LANES"],
    ...peers.map((peer) => [
      ...[peer.name, peer.links, peer.sessions, peer.streams, peer.streamsOpened, peer.resumes].map(String),
      ...[peer.payloadBytesSent, peer.payloadBytesReceived].map(formatBytes),
      formatRoundTrip(peer.roundTripMs),
      String(peer.lanes ?? 0),
    ]),
  ]);
}

function contacts({ peers }: Report): string[] {
  const rows = peers.flatMap(({ name, addresses = [], lastSeen, resumeTimeoutSeconds }) => {
    if (!lastSeen) return [];
    const rest = addresses.length > MAX_ADDRESSES ? ` and ${addresses.length - MAX_ADDRESSES} more` : "";
    const resume = resumeTimeoutSeconds === null ? "-" : `${resumeTimeoutSeconds}s`;
    return [[name, ago(lastSeen), resume, addresses.slice(0, MAX_ADDRESSES).join(", ") + rest || "-"]];
  });
  return titled(["PEER", "LAST SEEN", "RESUME TIMEOUT", "ADDRESS"], rows);
}

function streams({ streamCount = 0, streams }: Report): string[] {
  if (streams === undefined) return [];
  if (streamCount === 0) return ["no open streams"];
  const rows = streams.map(({ peer, target, from, ageSeconds, bytesSent, bytesReceived, waitingOn }) => [
    ...[peer, target ?? "-", from ?? "-", `${ageSeconds}s`],
    ...[bytesSent, bytesReceived].map(formatBytes),
    waitingOn ?? "-",
  ]);
  const rest = streamCount > streams.length ? [`and ${streamCount - streams.length} more`] : [];
  return [...table([["PEER", "TARGET", "FROM", "AGE", "SENT", "RECEIVED", "WAITING ON"], ...rows]), ...rest];
}

function titled(titles: string[], rows: string[][]): string[] {
  return rows.length === 0 ? [] : table([titles, ...rows]);
}

function ago(time: string): string {
  return `${Math.max(Math.floor((Date.now() - Date.parse(time)) / 1000), 0)}s ago`;
}
