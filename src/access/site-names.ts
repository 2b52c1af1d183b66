import { isHost } from "../net/address.js";

// A site's pattern is a host name, `*.` and a name for everything below that name, or `*` for every name.

/** In lower case, and with no final dot. */
export function isSitePattern(text: string): boolean {
  const name = text.replace(/^\*\./, "");
  return text === "*" || (isHost(name) && !/[A-Z:]|\.$/.test(name));
}

/** Every pattern that covers a name or a pattern, the most exact first. Look-ups by these cost the same for any table. */
export function coveringPatterns(name: string): string[] {
  const labels = name.split(".");
  return [name, ...labels.map((_, index) => ["*", ...labels.slice(index + 1)].join("."))];
}
