import { getAsset, isSea } from "node:sea";
import type { Table } from "../config/option.js";
import { type RoleName, TABLES } from "../config/schema.js";
import type { CommandSpec } from "./command-spec.js";
import { aSwitch, PROCESS_FLAGS } from "./common-flags.js";
import { scriptFor } from "./completion-scripts.js";
import { Exit } from "./exit.js";
import { print } from "./output.js";

function serviceInstall(role: RoleName, examples: string[]): CommandSpec {
  const { stdio, background, ...roleFlags }: Table = { ...TABLES[role], ...PROCESS_FLAGS };
  return {
    summary: `write a systemd unit that runs a ${role}`,
    examples: examples.map((flags) => `service install ${role} ${flags}`),
    flags: {
      system: aSwitch("install it for the machine, and not for this user"),
      runAs: { placeholder: "USER", help: "with --system, who runs it (default: this user)", parse: String },
      print: aSwitch("show the unit, and write nothing"),
      ...roleFlags,
    },
    wraps: role,
    run: async (flags) => (await import("./service/install.js")).installService(role, flags),
  };
}

const printing = (text: string): Promise<number> => print(text).then(() => Exit.clean);

export const SETUP_COMMANDS: Record<string, CommandSpec> = {
  "service install server": serviceInstall("server", [
    "--listen 9000 --forward db=localhost:5432",
    "--system --run-as tunnel --config /etc/tunnel/server.json",
  ]),
  "service install client": serviceInstall("client", [
    "--profile work",
    "--remote host:9000 --listen 5432=db --print",
  ]),
  completion: {
    summary: "print a completion script for bash, zsh or fish",
    examples: [
      "completion bash >> ~/.bashrc",
      "completion zsh >> ~/.zshrc",
      "completion fish > ~/.config/fish/completions/tunnel.fish",
    ],
    flags: {},
    operands: { "<SHELL>": "bash, zsh or fish" },
    run: async (_flags, [shell]) => printing(scriptFor(shell ?? "")),
  },
  man: {
    summary: "print the source of the man page",
    examples: ["man | man -l -"],
    flags: {},
    run: async (_flags, _operands, all) => printing((await import("./man-page.js")).manPage(all)),
  },
  version: {
    summary: "print the version",
    examples: ["version", "version --verbose"],
    flags: { verbose: aSwitch("add the commit, the Node and the back end") },
    run: async ({ verbose }) =>
      printing(await (await import("./version-text.js")).versionText(verbose === true)),
  },
  ...(isSea() && {
    licenses: {
      summary: "print the licences of all that this file holds",
      examples: ["licenses"],
      flags: {},
      run: () => printing(getAsset("licenses.txt", "utf8")),
    },
  }),
};
