import type { Option } from "../config/option.js";
import { flagOf } from "../config/schema.js";
import { likelySpelling } from "../config/spelling.js";
import { COMMANDS } from "./commands.js";
import { IDLE_FLAGS, shortFlagOf } from "./flags.js";

// A forgiving reading of a command line that was refused. Nothing is ever run on the strength of it.

/** Other tools' words for our commands and options. */
const SYNONYMS: Record<string, RegExp> = {
  server: /^(serve|daemon)$/,
  client: /^(connect|dial)$/,
  keygen: /^(genkey|key|generate)$/,
  check: /^(validate|test|verify)$/,
  status: /^(stats?|info|show)$/,
  listen: /^(l|p|port|local|bind|accept)$/,
  remote: /^(r|s|server|host|connect|url)$/,
  forward: /^(t|target|to|dest|destination|upstream)$/,
  socks: /^(socks5|dynamic)$/,
  keyFile: /^identity$/,
  header: /^H$/,
  via: /^(x|proxy)$/,
  verbose: /^(v+|debug)$/,
};
const OPTIONS = new Map<string, Pick<Option, "placeholder" | "bare">>([
  ...Object.values(COMMANDS).flatMap(({ flags }) => Object.entries(flags)),
  ["verbose", {}],
  ["quiet", {}],
]);
/** One dash, two, or the long one that a word processor makes of two. */
const FLAG = /^(?:--?|[\u2010-\u2015\u2212]+)([a-z][\w-]*)(?:=(.*))?$/is;

/** An option with its value, or a stray argument, which has no name. */
export interface Word {
  name: string | undefined;
  value: string | undefined;
  /** The flag as it was typed, or the stray. */
  typed: string;
}

export interface LooseLine<Part = Word> {
  command: string | undefined;
  words: Part[];
}

export function readLoosely(args: string[]): LooseLine {
  const rest = args.filter((arg) => arg !== "--" && !IDLE_FLAGS.includes(arg));
  const words: Word[] = [];
  let command: string | undefined;
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, flag, attached] = /^-([LRD])([\d[*].*)$/.exec(arg) ?? FLAG.exec(arg) ?? [];
    if (flag === undefined) {
      const named = command === undefined ? meant(arg, Object.keys(COMMANDS)) : undefined;
      if (named === undefined) words.push({ name: undefined, value: arg, typed: arg });
      command ??= named;
      continue;
    }
    const negated = flag.startsWith("no-");
    const name = optionFor(negated ? flag.slice(3) : flag) ?? "";
    const option = OPTIONS.get(name);
    const takesValue = option?.placeholder !== undefined && !FLAG.test(rest[0] ?? "");
    const value = negated ? "false" : (attached ?? (takesValue ? rest.shift() : undefined));
    words.push({ name, value, typed: arg.slice(0, arg.indexOf(flag)) + flag });
  }
  return { command, words };
}

/** The option that a flag probably stands for, given without its dashes. */
function optionFor(flag: string): string | undefined {
  const names = [...OPTIONS.keys()];
  return names.find((name) => shortFlagOf("client", name) === `-${flag}`) ?? meant(flag, names);
}

/** As a shell needs it. A value that may hold a token or a password is left out. */
export function formatLine({ command, words }: LooseLine<Omit<Word, "typed">>): string {
  const quoted = (text: string): string =>
    /^[\w@%+=:,./~-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
  const parts = words.flatMap(({ name, value }) => [
    ...(name === undefined ? [] : [flagOf(name)]),
    ...(value === undefined ? [] : [name === "header" || maySayTooMuch(value) ? "..." : quoted(value)]),
  ]);
  return ["tunnel", command, ...parts].join(" ");
}

/** A login, a query or a header. */
export function maySayTooMuch(text: string): boolean {
  return /:.*@|\?|^[\w-]+:\s/s.test(text);
}

function meant(word: string, names: string[]): string | undefined {
  const synonym = names.find((name) => SYNONYMS[name]?.test(word));
  return (
    synonym ?? (word.length > 2 && /^[a-z][\w-]*$/i.test(word) ? likelySpelling(word, names) : undefined)
  );
}
