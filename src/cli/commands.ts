import type { Option, Table } from "../config/option.js";
import { SHARED, TABLES } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import { filePath } from "../config/values.js";

// Every command, once. Each loads its code only when it runs, so that none pays for the others' start-up.

export interface CommandSpec {
  summary: string;
  examples: string[];
  flags: Table;
  /** The flags that help shows first, in order. */
  common?: string[];
  /** What its one optional argument is. */
  file?: string;
  run(flags: Given, file: string | undefined): Promise<number>;
}

const config: Option = { placeholder: "FILE", help: "a JSON config file", parse: filePath };
const aSwitch = (help: string): Option => ({ help, parse: String });
const CLIENT_FLAGS: Table = TABLES.client;
const PING_FLAGS = "remote keyFile via header tlsCa tlsServerName connectTimeout handshakeTimeout".split(" ");

export const COMMANDS: Record<string, CommandSpec> = {
  server: {
    summary: "accept links, and forward streams",
    examples: [
      "server --listen 9000 --forward target:80",
      "server --listen 9000 --forward db=localhost:5432 --allow public",
      "server --listen ws://127.0.0.1:9000/door --allow-reverse 8080",
    ],
    flags: { ...TABLES.server, config },
    common: ["listen", "forward", "allow", "allowReverse", "keyFile", "config"],
    run: async (flags) => (await import("./run.js")).runRole("server", flags),
  },
  client: {
    summary: "carry connections to a server",
    examples: [
      "client --remote host:9000 --listen 1080",
      "client --remote host:9000 --listen 5432=db --listen 1053/udp=dns",
      "client --remote host:9000 -L 8080:web:80 -R 8080:localhost:3000 -D 1080",
      "client --remote wss://host/door --stdio localhost:22",
    ],
    flags: { ...TABLES.client, config },
    common: ["remote", "listen", "reverse", "socks", "stdio", "keyFile", "config"],
    run: async (flags) => (await import("./run.js")).runRole("client", flags),
  },
  keygen: {
    summary: "make a key",
    examples: ["keygen alice.key"],
    flags: {},
    file: "a new file for it (default: standard output)",
    run: async (_flags, file) => (await import("./keygen.js")).keygen(file),
  },
  check: {
    summary: "show how a config file is understood, and start nothing",
    examples: ["check config.json"],
    flags: { config },
    file: "the same as --config FILE",
    run: async (flags, file) => (await import("./check.js")).check(flags, file),
  },
  status: {
    summary: "show a running tunnel's status",
    examples: ["status --admin 9090", "status --admin 9090 --streams --json"],
    flags: {
      admin: { ...SHARED.admin, help: "its admin endpoint" },
      streams: aSwitch("list each open stream"),
      json: aSwitch("print JSON, for scripts"),
      config,
    },
    run: async (flags) => (await import("./status.js")).showStatus(flags),
  },
  ping: {
    summary: "try a handshake with a server",
    examples: ["ping --remote host:9000"],
    flags: {
      ...Object.fromEntries(Object.entries(CLIENT_FLAGS).filter(([name]) => PING_FLAGS.includes(name))),
      config,
    },
    run: async (flags) => (await import("./ping.js")).pingRemotes(flags),
  },
};
