import type { Totals } from "../role/role.js";
import type { Inspection, Status, StreamList } from "../role/types.js";

const COUNTERS = [
  "streamsOpened",
  "resumes",
  "payloadBytesSent",
  "payloadBytesReceived",
  "wireBytesSent",
  "wireBytesReceived",
] as const;
const GAUGES = ["links", "lanes", "sessions", "streams"] as const;
/** Each generation counts its streams from 1. */
const IDS_PER_GENERATION = 2 ** 36;

type Peer = Inspection["peers"][number];

/** What an earlier generation has, as it tells the newest. */
export interface Report
  extends Pick<Inspection, "version" | "bufferedBytes" | "refusals" | "peers">,
    StreamList {
  pid: number;
  /** The ids of its sessions in hex, and where it takes their links. */
  sessions: string[];
  linksPath: string;
}

export interface History {
  /** By the calendar, in milliseconds. */
  startedAt: number;
  reports: [generation: number, report: Report][];
  /** The sums of the generations that have exited. */
  ended: Pick<Report, "refusals" | "peers">;
}

/** What the newest generation knows of the earlier ones, so that no total falls back and each link finds its session. */
export class EarlierGenerations implements Totals {
  readonly #startedAt: number;
  readonly #reports: Map<number, Report>;
  #ended: History["ended"];
  #homes: Map<string, string> | undefined;

  constructor({ startedAt, reports, ended }: History) {
    this.#startedAt = startedAt;
    this.#reports = new Map(reports);
    this.#ended = ended;
  }

  get alive(): number[] {
    return [...this.#reports.keys()];
  }

  /** For the next generation. Keys and remotes that have gone take their totals with them. */
  history(peers: Peer[]): History {
    const names = new Set(peers.map(({ name }) => name));
    const ended = { ...this.#ended, peers: this.#ended.peers.filter(({ name }) => names.has(name)) };
    return { startedAt: this.#startedAt, reports: [...this.#reports], ended };
  }

  /** With no report, the generation has exited. */
  update(generation: number, report: Report | undefined): void {
    const last = this.#reports.get(generation);
    if (last === undefined) return;
    this.#homes = undefined;
    if (report !== undefined) {
      this.#reports.set(generation, report);
      return;
    }
    const idle = {
      links: 0,
      lanes: 0,
      sessions: 0,
      streams: 0,
      roundTripMs: null,
      resumeTimeoutSeconds: null,
    };
    const peers = addPeers(this.#ended.peers, last.peers, () => true).map((peer) => ({ ...peer, ...idle }));
    this.#ended = { peers, refusals: addCounts(this.#ended.refusals, last.refusals) };
    this.#reports.delete(generation);
  }

  readonly homeOf = (sessionId: string): string | undefined => {
    this.#homes ??= new Map(
      [...this.#reports.values()].flatMap(({ sessions, linksPath }) =>
        sessions.map((id) => [id, linksPath] as const),
      ),
    );
    return this.#homes.get(sessionId);
  };

  status<Whole extends Status>(own: Whole): Whole {
    const reports = [...this.#reports.values()];
    const parts = [...reports, this.#ended];
    const streams = own.peers.reduce((sum, peer) => sum + peer.streams, 0);
    // A status without addresses must not get any from a report.
    const showsAddresses = own.peers.some((peer) => "addresses" in peer);
    const peers = parts
      .reduce((sum, part) => addPeers(sum, part.peers, (peer) => peer.streams > 0), own.peers as Peer[])
      .map(({ addresses, lastSeen, ...peer }) => (showsAddresses ? { ...peer, addresses, lastSeen } : peer));
    return {
      ...own,
      uptimeSeconds: Math.max(own.uptimeSeconds, Math.floor((Date.now() - this.#startedAt) / 1000)),
      bufferedBytes: reports.reduce((sum, { bufferedBytes }) => sum + bufferedBytes, own.bufferedBytes),
      refusals: parts.reduce((sum, { refusals }) => addCounts(sum, refusals), own.refusals),
      peers,
      generations: [
        ...reports.map(({ pid, version, streamCount }) => ({
          pid,
          version,
          streams: streamCount,
          draining: true,
        })),
        { pid: process.pid, version: own.version, streams, draining: own.draining },
      ],
    };
  }

  streams(own: StreamList, limit: number): StreamList {
    const reports = [...this.#reports];
    const earlier = reports.flatMap(([generation, { streams }]) =>
      streams.map((stream) => ({ ...stream, id: generation * IDS_PER_GENERATION + stream.id })),
    );
    return {
      streamCount: reports.reduce((sum, [, { streamCount }]) => sum + streamCount, own.streamCount),
      streams: [...earlier, ...own.streams].slice(0, limit),
    };
  }
}

function addCounts(a: Record<string, number>, b: Record<string, number>): Record<string, number> {
  return Object.fromEntries(
    Object.keys({ ...a, ...b }).map((name) => [name, (a[name] ?? 0) + (b[name] ?? 0)]),
  );
}

/** `admits` says whether a peer that only `more` has is added. */
function addPeers(peers: Peer[], more: Peer[], admits: (peer: Peer) => boolean): Peer[] {
  const byName = new Map(peers.map((peer) => [peer.name, peer]));
  for (const other of more) {
    const peer = byName.get(other.name);
    if (peer !== undefined) byName.set(peer.name, addPeer(peer, other));
    else if (admits(other)) byName.set(other.name, other);
  }
  return [...byName.values()];
}

function addPeer(a: Peer, b: Peer): Peer {
  const latest = (b.lastSeen ?? "") > (a.lastSeen ?? "") ? b : a;
  const linked = [a, b].filter(({ links }) => links > 0);
  return {
    ...a,
    ...Object.fromEntries([...COUNTERS, ...GAUGES].map((name) => [name, a[name] + b[name]])),
    roundTripMs: a.roundTripMs ?? b.roundTripMs,
    resumeTimeoutSeconds: a.resumeTimeoutSeconds ?? b.resumeTimeoutSeconds,
    lastSeen: latest.lastSeen,
    addresses: linked.length > 0 ? linked.flatMap(({ addresses }) => addresses) : latest.addresses,
  };
}
