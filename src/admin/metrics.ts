import { REFUSALS } from "../role/reporter.js";
import type { PeerStatus, PortStatus, Status } from "../role/types.js";

type Sample = [labels: Record<string, string>, value: number];

const PORT_STATES: PortStatus["state"][] = ["open", "waiting", "refused", "closed"];

/** A status in Prometheus's text format. Every label's values come from the config or from a fixed list. */
export function formatMetrics(status: Status): string {
  const { role, backend, version, peers, reload } = status;
  const single = (value: number | boolean): Sample[] => [[{}, Number(value)]];
  const byPeer = (read: (peer: PeerStatus) => number | null, labels = {}): Sample[] =>
    peers.flatMap((peer): Sample[] => {
      const value = read(peer);
      return value === null ? [] : [[{ peer: peer.name, ...labels }, value]];
    });
  const byDirection = (kind: "payload" | "wire"): Sample[] => [
    ...byPeer((peer) => peer[`${kind}BytesSent`], { direction: "sent" }),
    ...byPeer((peer) => peer[`${kind}BytesReceived`], { direction: "received" }),
  ];
  // Prometheus sees no increase in a series that is born at 1, so each is there from the start.
  const refusals = REFUSALS.map((reason): Sample => [{ reason }, status.refusals[reason] ?? 0]);
  const roundTrips = byPeer(({ roundTripMs }) => (roundTripMs === null ? null : roundTripMs / 1000));

  const families: [name: string, help: string, samples: Sample[]][] = [
    ["info", "The role, the back end and the version.", [[{ role, backend, version }, 1]]],
    ["ready", "1 while new connections can be served.", single(status.ready)],
    ["uptime_seconds", "Time since the role started.", single(status.uptimeSeconds)],
    ["buffered_bytes", "Memory pinned by data on its way.", single(status.bufferedBytes)],
    ["last_reload_successful", "0 if the latest reload failed.", single(reload?.ok ?? true)],
    ["ports", "Ports, sites and services.", countPorts(status.ports)],
    ["links", "Links that are up.", byPeer((peer) => peer.links)],
    ["lanes", "Lanes that are up: extra links that carry bulk data.", byPeer((peer) => peer.lanes)],
    ["sessions", "Sessions, with a link or waiting for one.", byPeer((peer) => peer.sessions)],
    ["streams", "Open streams.", byPeer((peer) => peer.streams)],
    ["streams_opened_total", "Streams opened by either side.", byPeer((peer) => peer.streamsOpened)],
    ["resumes_total", "Sessions carried on over a new link.", byPeer((peer) => peer.resumes)],
    ["payload_bytes_total", "Bytes of application data.", byDirection("payload")],
    ["wire_bytes_total", "Bytes on links, with padding and handshakes.", byDirection("wire")],
    ["round_trip_seconds", "The latest round trip; the longest, if there are several links.", roundTrips],
    ["resume_timeout_seconds", "The resume timeout in force.", byPeer((peer) => peer.resumeTimeoutSeconds)],
    ["refusals_total", "Refused streams and connections.", refusals],
  ];
  return families.map(([name, help, samples]) => formatFamily(`tunnel_${name}`, help, samples)).join("");
}

function countPorts(ports: PortStatus[]): Sample[] {
  return [...new Set(ports.map(({ kind }) => kind))].flatMap((kind) =>
    PORT_STATES.map(
      (state): Sample => [
        { kind, state },
        ports.filter((port) => port.kind === kind && port.state === state).length,
      ],
    ),
  );
}

function formatFamily(name: string, help: string, samples: Sample[]): string {
  const type = name.endsWith("_total") ? "counter" : "gauge";
  const lines = samples.map(([labels, value]) => {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escapeLabel(text)}"`);
    return `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}\n`;
  });
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join("")}`;
}

function escapeLabel(text: string): string {
  return text.replace(/["\\]/g, "\\$&").replace(/\n/g, "\\n");
}
