import { printable } from "./printable.js";

type Fields = Record<string, unknown>;

/** A JSON log line as its message and `name=value` pairs. */
export function prettyLine(json: string): string {
  const { time, level, msg, ...fields } = JSON.parse(json);
  return line(time, level, msg, fields);
}

/** As `prettyLine`, but a line that tells of a forward says in a sentence what reaches what. */
export function terminalLine(json: string): string {
  const { time, level, msg, ...fields } = JSON.parse(json);
  const { address, port: _, target, ...rest } = fields;
  if (typeof target !== "string") return line(time, level, msg, fields);
  if (msg === "listening") {
    return line(time, level, `listening on ${address} -> ${reachedThroughServer(target)}`, rest);
  }
  if (msg === "reverse port open")
    return line(time, level, `${msg}: ${address} on the server -> ${target}`, rest);
  return line(time, level, msg, fields);
}

function reachedThroughServer(target: string): string {
  if (target === "socks") return "any target that the server allows, as a SOCKS and HTTP proxy";
  if (target.includes(":")) return `${target}, from the server`;
  return /^default(\/|$)/.test(target) ? "the server's default target" : `the server's target ${target}`;
}

function line(time: string, level: string, message: string, fields: Fields): string {
  const pairs = Object.entries(fields).map(([name, value]) => {
    return `${name}=${typeof value === "string" && /^[^\s"]+$/.test(value) ? value : JSON.stringify(value)}`;
  });
  const clock = new Date(time).toTimeString().slice(0, 8);
  return `${printable([clock, level.toUpperCase().padEnd(5), message, ...pairs].join(" "))}\n`;
}
