import type { NamedCommand } from "./command-spec.js";
import { COMMANDS } from "./commands.js";

/** The command that the first words name. A name may have several, as `service install client` does. */
export function commandIn(words: string[]): NamedCommand | undefined {
  return Object.entries(COMMANDS).find(([name]) =>
    name.split(" ").every((word, index) => word === words[index]),
  );
}

/** For a command, or for the words that lead to those of `service`. */
export function summaryOf(name: string): string {
  return COMMANDS[name]?.summary ?? "install a server or a client as a systemd unit";
}
