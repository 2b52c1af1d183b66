import type { ListedKey } from "../api/types.js";
import { flagOf } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import { Exit } from "./exit.js";
import { printLines } from "./output.js";
import { asciiJson, table } from "./table.js";
import { askTunnel, chooseTunnel } from "./tunnels.js";

const HEADINGS = ["NAME", "KIND", "EXPIRES", "LAST SEEN", "FROM", "RULES"];

/** `tunnel members`. */
export async function showMembers(flags: Given): Promise<number> {
  const server = await chooseTunnel(flags, "server");
  const { members } = await askTunnel<{ members: ListedKey[] }>(server, { command: "members" });
  if (flags.json) await printLines([asciiJson(members)]);
  else if (members.length === 0)
    await printLines(["no members yet (tunnel invite NAME makes a token for one)"]);
  else await printLines(table([HEADINGS, ...members.map(rowOf)]));
  return Exit.clean;
}

function rowOf(key: ListedKey): string[] {
  const { name, kind, validUntil, expires, expired, links, lastSeen, lastAddress } = key;
  return [
    name,
    expired ? "expired" : kind,
    timeInWords(validUntil ?? expires),
    links > 0 ? "now" : timeInWords(lastSeen),
    lastAddress ?? "-",
    rulesInWords(key),
  ];
}

/** As the flags that would grant the same. */
export function rulesInWords({ rules, ownRules, kind }: ListedKey): string {
  const { maxRate, ...reach } = rules;
  const flags = Object.entries(reach).flatMap(([option, value]) =>
    [value]
      .flat()
      .flatMap((each) =>
        each === false ? [] : each === true ? flagOf(option) : `${flagOf(option)} ${each}`,
      ),
  );
  const whose = ownRules || kind === "shared key" ? "" : " (the server's rules)";
  return `${flags.join(" ") || "nothing"}${whose}${maxRate ? `, at up to ${maxRate}` : ""}`;
}

/** To the minute, in UTC. */
export function timeInWords(time: string | null): string {
  return time === null ? "never" : `${time.slice(0, 16).replace("T", " ")} UTC`;
}
