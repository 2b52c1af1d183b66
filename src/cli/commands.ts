import { SHARED, TABLES } from "../config/schema.js";
import type { CommandSpec } from "./command-spec.js";
import {
  aSwitch,
  config,
  DIAL_FLAGS,
  NAME_OPERAND,
  named,
  PROCESS_FLAGS,
  profile,
  WHICH,
} from "./common-flags.js";
import { MEMBER_COMMANDS } from "./member-commands.js";
import { SETUP_COMMANDS } from "./setup-commands.js";

// Every command, once. Each loads its code only when it runs, so that none pays for the others' start-up.

export const COMMANDS: Record<string, CommandSpec> = {
  server: {
    summary: "accept links, and forward streams",
    examples: [
      "server --listen 9000 --forward target:80",
      "server --listen 9000 --forward db=localhost:5432 --allow public",
      "server --listen ws://127.0.0.1:9000/door --allow-reverse 8080",
    ],
    flags: { ...TABLES.server, ...PROCESS_FLAGS },
    common: ["listen", "forward", "allow", "allowReverse", "keyFile", "config"],
    run: async (flags) => (await import("./run.js")).runRole("server", flags),
  },
  client: {
    summary: "carry connections to a server",
    examples: [
      "client --remote host:9000 --listen 1080",
      "client --remote host:9000 --listen 5432=db --listen 1053/udp=dns",
      "client --remote host:9000 -L 8080:web:80 -R 8080:localhost:3000 -D 1080",
      "client --remote host:9000 --listen 0=db -- sh -c 'psql -h 127.0.0.1 -p $TUNNEL_PORT_DB'",
      "client --remote wss://host/door --stdio localhost:22",
    ],
    flags: { ...TABLES.client, ...PROCESS_FLAGS },
    common: ["remote", "listen", "reverse", "socks", "stdio", "background", "keyFile", "config"],
    runsCommand: true,
    run: async (flags, command) => (await import("./run.js")).runRole("client", { ...flags, command }),
  },
  keygen: {
    summary: "make a shared key, or an identity",
    examples: ["keygen alice.key", "keygen --identity laptop.id"],
    flags: {
      identity: { ...SHARED.identity, help: "make an identity in this new file, and print its public key" },
    },
    operands: { "[FILE]": "a new file for it (default: standard output)" },
    run: async (flags, [file]) => (await import("./keygen.js")).keygen(flags, file),
  },
  ...MEMBER_COMMANDS,
  check: {
    summary: "show how a config file is understood, and start nothing",
    examples: ["check config.json"],
    flags: { config, profile },
    operands: { "[FILE]": "the same as --config FILE" },
    run: async (flags, [file]) => (await import("./check.js")).check(flags, file),
  },
  status: {
    summary: "show a running tunnel's status",
    examples: ["status", "status client --streams", "status --watch", "status --admin 9090 --json"],
    flags: {
      streams: aSwitch("list each open stream"),
      watch: aSwitch("show rates and the busiest streams, live"),
      json: aSwitch("print JSON, for scripts"),
      ...WHICH,
      admin: { ...SHARED.admin, help: "ask this admin endpoint, and no control socket" },
      config,
    },
    operands: NAME_OPERAND,
    run: async (flags, [name]) => (await import("./status.js")).showStatus(named(flags, name)),
  },
  reload: {
    summary: "have a running tunnel read its config again",
    examples: ["reload", "reload server"],
    flags: WHICH,
    operands: NAME_OPERAND,
    run: async (flags, [name]) => (await import("./reload.js")).reload(named(flags, name)),
  },
  upgrade: {
    summary: "run the program that is now on disk, and cut no connection",
    examples: ["upgrade", "upgrade server"],
    flags: WHICH,
    operands: NAME_OPERAND,
    run: async (flags, [name]) => (await import("./upgrade.js")).upgrade(named(flags, name)),
  },
  stop: {
    summary: "drain a running tunnel, and wait until it has gone",
    examples: ["stop", "stop client --now"],
    flags: { now: aSwitch("reset its open streams"), ...WHICH },
    operands: NAME_OPERAND,
    run: async (flags, [name]) => (await import("./stop.js")).stop(named(flags, name)),
  },
  targets: {
    summary: "list what this key may reach on a server",
    examples: ["targets --remote host:9000"],
    flags: { ...DIAL_FLAGS, json: aSwitch("print JSON, for scripts") },
    run: async (flags) => (await import("./targets.js")).showTargets(flags),
  },
  ping: {
    summary: "try a handshake with a server",
    examples: ["ping --remote host:9000"],
    flags: DIAL_FLAGS,
    run: async (flags) => (await import("./ping.js")).pingRemotes(flags),
  },
  ...SETUP_COMMANDS,
};
