import { printable } from "../log/printable.js";
import type { StreamStatus } from "../role/types.js";
import { type Report, stateOf } from "./status-text.js";
import { formatBytes, formatRoundTrip, table } from "./table.js";

const BARS = "\u2581\u2582\u2583\u2584\u2585\u2586\u2587\u2588";
/** The graph has a column for each. */
const MAX_SAMPLES = 56;
const MAX_BUSIEST = 10;
/** The lines of a panel that are no stream's. */
const FIXED_LINES = 7;

/** In bytes a second. */
interface Rates {
  sent: number;
  received: number;
}

/** One tunnel's rates, from its reports over time, as text for `status --watch`. */
export class TrafficView {
  #last: { report: Report; time: number } | undefined;
  #history: Rates[] = [];
  #busiest: (StreamStatus & Rates)[] = [];

  get report(): Report {
    return this.#last?.report as Report;
  }

  add(report: Report, time: number): this {
    const before = this.#last ?? { report, time: -Infinity };
    const rate = (now: number, then: number): number =>
      (Math.max(now - then, 0) * 1000) / (time - before.time);
    const rateOf = (field: "payloadBytesSent" | "payloadBytesReceived"): number =>
      rate(total(report, field), total(before.report, field));
    this.#history = [
      ...this.#history,
      { sent: rateOf("payloadBytesSent"), received: rateOf("payloadBytesReceived") },
    ].slice(-MAX_SAMPLES);

    const earlier = new Map(before.report.streams?.map((stream) => [keyOf(stream), stream]));
    this.#busiest = (report.streams ?? [])
      .map((stream) => {
        const { bytesSent = 0, bytesReceived = 0 } = earlier.get(keyOf(stream)) ?? {};
        return {
          ...stream,
          sent: rate(stream.bytesSent, bytesSent),
          received: rate(stream.bytesReceived, bytesReceived),
        };
      })
      .sort((a, b) => b.sent + b.received - a.sent - a.received || Number(isHeld(b)) - Number(isHeld(a)))
      .slice(0, MAX_BUSIEST);
    this.#last = { report, time };
    return this;
  }

  /** For a terminal. No line is wider than `columns`. */
  panel(columns: number, rows: number): string[] {
    const graph = (way: keyof Rates): string => {
      const rates = this.#history.map((sample) => sample[way]).slice(-Math.max(columns - 24, 1));
      const top = Math.max(...rates, 1);
      const bars = rates.map((rate) => BARS[Math.ceil((rate / top) * (BARS.length - 1))]).join("");
      return `${way.padEnd(8)} ${perSecond(rates.at(-1)).padStart(12)}  ${bars}`;
    };
    const streams = this.#busiest
      .slice(0, Math.max(rows - FIXED_LINES, 0))
      .map((stream) => [
        cell(stream.peer, 16),
        cell(stream.target ?? "-", 22),
        perSecond(stream.sent),
        perSecond(stream.received),
        cell(stream.waitingOn ?? "-", 11),
      ]);
    const list =
      streams.length > 0 ? table([["PEER", "TARGET", "SENT", "RECEIVED", "WAITING ON"], ...streams]) : [];
    const lines = [
      cell(this.#title(), columns),
      this.#path(),
      graph("sent"),
      graph("received"),
      "",
      ...list,
      "",
    ];
    return lines.map((line) => line.trimEnd().slice(0, columns));
  }

  /** For a pipe. */
  line(): string {
    const [rates, busiest] = [this.#history.at(-1), this.#busiest[0]];
    return [
      `${new Date().toTimeString().slice(0, 8)} ${this.#title()}`,
      `sent ${perSecond(rates?.sent)}, received ${perSecond(rates?.received)}`,
      this.#path(),
      ...(busiest ? [`busiest ${busiest.target ?? "-"} (waiting on ${busiest.waitingOn ?? "-"})`] : []),
    ].join(", ");
  }

  #title(): string {
    return `${this.report.name ?? this.report.role}: ${stateOf(this.report)}`;
  }

  #path(): string {
    const times = this.report.peers.flatMap(({ roundTripMs }) => roundTripMs ?? []);
    const roundTrip = formatRoundTrip(times.length > 0 ? Math.max(...times) : null);
    return `round trip ${roundTrip}, lanes ${total(this.report, "lanes")}, streams ${total(this.report, "streams")}`;
  }
}

function total(
  { peers }: Report,
  field: "payloadBytesSent" | "payloadBytesReceived" | "lanes" | "streams",
): number {
  return peers.reduce((sum, peer) => sum + Number(peer[field] ?? 0), 0);
}

/** An earlier release gives a stream no id. */
function keyOf({ id, peer, target, from }: StreamStatus): string {
  return JSON.stringify([id, peer, target, from]);
}

function isHeld({ waitingOn }: StreamStatus): boolean {
  return waitingOn !== "nothing";
}

function perSecond(bytes = 0): string {
  return `${formatBytes(bytes)}/s`;
}

/** In ASCII, where each character takes one column. */
function cell(text: string, width: number): string {
  const plain = printable(text).replace(/[^ -~]/gu, "?");
  return plain.length > width ? `${plain.slice(0, width - 1)}~` : plain;
}
