import { badConfig } from "../errors.js";
import { parsePorts, splitTransport } from "../net/rule.js";
import { isPath } from "./addresses.js";

// The two sides of `--listen` and `--reverse`: where to listen, and what that reaches.

const PORTS = String.raw`\d+(?:-\d+)?(?:/(?:udp|tcp))?`;
const HOST = String.raw`(?:\[[^\]]+\]|[^:=/\[\]]*)`;
/** ssh's `[HOST:]PORT:HOST:PORT` and `[HOST:]PORT:/PATH`, and Docker's `[HOST:]PORT:PORT`. */
const COLON_FORM = new RegExp(`^((?:${HOST}:)??${PORTS}):((?:${HOST}:)?${PORTS}|(?:unix:)?/(?!/).*)$`, "i");
/** ssh's `/PATH:HOST:PORT`. */
const COLON_FORM_FROM_PATH = new RegExp(`^(/[^:=]+):(${HOST}:${PORTS})$`);
const LAST_RANGE = /(?<=^|:)\d+-\d+$/;

export interface Pair {
  near: string;
  /** `undefined` if only one side is given. */
  far: string | undefined;
  udp: boolean;
}

/** `NEAR[=FAR]` or its spelling with colons, as one pair for each port of a range. */
export function pairsIn(text: string): Pair[] {
  const [nearSide, farSide] = sidesOf(text);
  const near = transportOf(nearSide);
  const far = farSide === undefined ? undefined : transportOf(farSide);
  const stated = [near.transport, far?.transport];
  const udp = stated.includes("udp");
  if (udp && stated.includes("tcp")) {
    throw badConfig(`${JSON.stringify(text)} joins UDP to TCP (write /udp on both sides, or on neither)`);
  }
  if (udp && (isPath(near.text) || isPath(far?.text ?? ""))) {
    throw badConfig("a Unix socket cannot carry UDP (give both sides a port)");
  }

  const nears = eachPort(near.text);
  const fars = far === undefined ? [undefined] : eachPort(far.text);
  if (fars.length > 1 && fars.length !== nears.length) {
    const sizes = `${nears.length} and ${fars.length} ports`;
    throw badConfig(`the sides of ${JSON.stringify(text)} have ${sizes} (make the ranges equally long)`);
  }
  return nears.map((one, index) => ({ near: one, far: fars[index] ?? fars[0], udp }));
}

/** Takes `/udp`, `udp://` or `/tcp` off an address. A path keeps its ending. */
export function transportOf(text: string): ReturnType<typeof splitTransport> {
  if (isPath(text)) return { text, transport: undefined };
  return splitTransport(text.replace(/^udp:\/\/(.*?)(\/udp|\/)?$/i, "$1/udp"));
}

function sidesOf(text: string): [near: string, far: string | undefined] {
  if (text.startsWith("unix:")) {
    // An `=` that has a `/` behind it is part of the path.
    const [, near = text, far] = /^(.*)=([^=/]*|unix:.*)$/.exec(text) ?? [];
    return [near, far];
  }
  const equals = text.indexOf("=");
  if (equals !== -1) return [text.slice(0, equals).trim(), text.slice(equals + 1).trim()];
  const [, near = text, far] = COLON_FORM.exec(text) ?? COLON_FORM_FROM_PATH.exec(text) ?? [];
  // Resolvers take a number for an IPv4 address, so `0:80` is port 80 of 0.0.0.0.
  const isHostNumber = /^\d+:\d+$/.test(text) && !(Number(near) >= 1 && Number(near) <= 65_535);
  return isHostNumber ? [text, undefined] : [near, far];
}

function eachPort(text: string): string[] {
  const range = isPath(text) ? null : LAST_RANGE.exec(text);
  if (range === null) return [text];
  const { from, to } = parsePorts(range[0]);
  if (from === 0) throw badConfig(`the port range ${range[0]} cannot start at 0 (use 1 to 65535)`);
  return Array.from({ length: to - from + 1 }, (_, step) => `${text.slice(0, range.index)}${from + step}`);
}
