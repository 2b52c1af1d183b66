import { badConfig, notA } from "../errors.js";
import type { Parse } from "./values.js";

// Parsers for durations, sizes and rates.

const SECOND = 1000;
const HOUR = 3600 * SECOND;
export const DAY: number = 24 * HOUR;
const TIME_UNITS: [spellings: RegExp, milliseconds: number][] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, 60 * SECOND],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
  [/^(y|yrs?|years?)$/, 365 * DAY],
];
/** A week. Node's timers overflow at 24 days. */
const MAX_TIMEOUT = 7 * DAY;
const NUMBER = String.raw`(\d+(?:\.\d+)?|\.\d+)`;
const TIME_PART = new RegExp(String.raw`${NUMBER}\s*([a-z]+)\s*`, "gy");
const SIZE = new RegExp(String.raw`^${NUMBER}\s*(?:([kmgt])i?)?(?:b|bytes?)?$`, "i");
const RATE = new RegExp(String.raw`^${NUMBER}\s*([kmg]i?)?(bits?|bytes?|b)?(/s|/sec|ps)?$`, "i");
const MIB = 1024 ** 2;
/** In bytes a second. */
const MIN_RATE = 8000;

/** In milliseconds: `500ms`, `1m30s`, `2 hours`, or a bare number of seconds. */
export function duration(min: number, max: number = MAX_TIMEOUT): Parse<number> {
  return (text) => {
    const ms = Math.round(milliseconds(/^[\d.]+$/.test(text) ? `${text}s` : text.toLowerCase()));
    if (Number.isNaN(ms)) throw notA("a duration", text, "write 500ms, 15s, 1m30s or 1h");
    const most = max > MAX_TIMEOUT ? `${max / DAY}d` : showDuration(max);
    if (ms < min || ms > max) throw notA("in range", text, `use ${min}ms to ${most}`);
    return ms;
  };
}

/** `NaN` unless the text is all amounts with units, from the largest unit down. */
function milliseconds(text: string): number {
  let total = 0;
  let read = 0;
  let lastUnit = Infinity;
  for (const [part, amount, word] of text.matchAll(TIME_PART)) {
    const unit = TIME_UNITS.find(([spellings]) => spellings.test(word as string))?.[1];
    if (unit === undefined || unit >= lastUnit) return NaN;
    total += Number(amount) * unit;
    read += part.length;
    lastUnit = unit;
  }
  return read > 0 && read === text.length ? total : NaN;
}

/** In bytes, or `NaN`. Memory comes in powers of two, so `k`, `kB` and `KiB` are all 1,024. */
export function bytesIn(text: string): number {
  const [, amount, prefix = ""] = SIZE.exec(text) ?? [];
  return Math.round(Number(amount) * 1024 ** powerOf(prefix));
}

export function memorySize(text: string): number {
  const bytes = bytesIn(text);
  if (bytes >= MIB && Number.isFinite(bytes)) return bytes;
  throw notA("a size of 1MiB or more", text, "write 64MiB or 2GiB");
}

/** In bytes a second, or `Infinity` for no limit. As on networks, `M` is a million, and only `Mi` is 2^20. */
export function rate(text: string): number {
  if (/^(0|off|none|unlimited)$/i.test(text)) return Infinity;
  const [, amount, prefix = "", unit = "", perSecond = ""] = RATE.exec(text) ?? [];
  if (amount === undefined) throw notA("a rate", text, "write 16Mbit, 2MB/s, or 0 for no limit");
  // A lone b is a bit in Mbps and Mb/s, but whoever types mb/s or Mb may mean either.
  const isBits =
    /^bit/i.test(unit) || (unit === "b" && (perSecond === "ps" || /^[kMG]i?\/s/.test(prefix + perSecond)));
  if (!isBits && !/^(B|[Bb][Yy].*)$/.test(unit)) {
    const stem = amount + prefix.replace(/^[mg]/, (letter) => letter.toUpperCase());
    throw badConfig(`${JSON.stringify(text)} could be bits or bytes (write ${stem}bit or ${stem}B/s)`);
  }
  const scale = (prefix.length === 2 ? 1024 : 1000) ** powerOf(prefix);
  const bytes = Math.round((Number(amount) * scale) / (isBits ? 8 : 1));
  if (bytes < MIN_RATE) throw notA("in range", text, "use 64kbit or more, or 0 for no limit");
  return bytes;
}

function powerOf(prefix: string): number {
  return prefix === "" ? 0 : 1 + "kmgt".indexOf(prefix.charAt(0).toLowerCase());
}

export function showDuration(ms: number): string {
  const amounts = [Math.floor(ms / HOUR), Math.floor(ms / (60 * SECOND)) % 60, (ms % (60 * SECOND)) / SECOND];
  if (ms > 0 && ms < SECOND) return `${ms}ms`;
  return amounts.map((amount, index) => (amount > 0 ? `${amount}${"hms"[index]}` : "")).join("") || "0s";
}

export function showSize(bytes: number): string {
  const power = [3, 2, 1].find((candidate) => bytes % 1024 ** candidate === 0) ?? 0;
  return `${bytes / 1024 ** power}${["B", "KiB", "MiB", "GiB"][power]}`;
}

export function showRate(bytes: number): string {
  return bytes === Infinity ? "no limit" : `${(bytes * 8) / 1e6}Mbit (${bytes / 1e6}MB/s)`;
}
