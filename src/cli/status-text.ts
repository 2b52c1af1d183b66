import type { Status, StreamList } from "../role/types.js";
import { formatBytes, table } from "./table.js";

/** What `tunnel status` shows. It may come from an older release, or from an admin endpoint, which tell less. */
export type Report = Status & Partial<StreamList> & { name?: string; pid?: number };

export function reportLines(report: Report): string[] {
  return [...statusLines(report), ...(report.streams ? streamLines(report as StreamList) : [])];
}

function statusLines(status: Status): string[] {
  const state = status.draining ? "draining" : status.ready ? "ready" : "no link";
  const refusals = Object.entries(status.refusals).map(([reason, count]) => `${reason} ${count}`);
  const rows = [
    ["PEER", "LINKS", "SESSIONS", "STREAMS", "OPENED", "RESUMES", "SENT", "RECEIVED", "RTT", "LANES"],
    ...status.peers.map((peer) => [
      ...[peer.name, peer.links, peer.sessions, peer.streams, peer.streamsOpened, peer.resumes].map(String),
      formatBytes(peer.payloadBytesSent),
      formatBytes(peer.payloadBytesReceived),
      peer.roundTripMs === null ? "-" : `${peer.roundTripMs.toFixed(1)} ms`,
      // An earlier release has none to report.
      String(peer.lanes ?? 0),
    ]),
  ];
  return [
    `${status.role}: ${state}, up ${status.uptimeSeconds}s, ${status.backend} back end`,
    `listening: ${status.listening.join(", ") || "-"}`,
    `refusals: ${refusals.join(", ") || "none"}`,
    "",
    ...table(rows),
  ];
}

function streamLines({ streamCount, streams }: StreamList): string[] {
  if (streamCount === 0) return ["", "no open streams"];
  const rows = streams.map(({ peer, target, from, ageSeconds, bytesSent, bytesReceived }) => [
    ...[peer, target ?? "-", from ?? "-", `${ageSeconds}s`],
    ...[bytesSent, bytesReceived].map(formatBytes),
  ]);
  const rest = streamCount > streams.length ? [`and ${streamCount - streams.length} more`] : [];
  return ["", ...table([["PEER", "TARGET", "FROM", "AGE", "SENT", "RECEIVED"], ...rows]), ...rest];
}
