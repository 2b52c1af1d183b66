import { INVITATION } from "../config/schema.js";
import type { CommandSpec } from "./command-spec.js";
import { aSwitch, JOIN_OPTIONS, profile, WHICH } from "./common-flags.js";

export const MEMBER_COMMANDS: Record<string, CommandSpec> = {
  pubkey: {
    summary: "print the public key of an identity",
    examples: ["pubkey laptop.id"],
    flags: {},
    operands: { "<FILE>": "the identity's file" },
    run: async (_flags, [file]) => (await import("./pubkey.js")).pubkey(file as string),
  },
  invite: {
    summary: "have the running server make a token for one new member",
    examples: [
      "invite laptop --remote host:9000 --forward db",
      "invite guest --allow public --max-rate 16Mbit --expires 30d",
    ],
    flags: { ...INVITATION, ...WHICH },
    operands: { "<NAME>": "what to call the new member" },
    run: async (flags, [name]) => (await import("./invite.js")).invite(flags, name as string),
  },
  join: {
    summary: "become a member with a token, and save a profile",
    examples: ["join TOKEN", "join --profile work --via http://proxy:3128 < token.txt"],
    flags: {
      profile: { ...profile, help: "the name to save it under (default: the server's host)" },
      ...JOIN_OPTIONS,
    },
    operands: { "[TOKEN...]": "what tunnel invite printed (default: standard input)" },
    run: async (flags, words) => (await import("./join.js")).join(flags, words),
  },
  members: {
    summary: "list the server's members, invitations and shared keys",
    examples: ["members", "members --json"],
    flags: { json: aSwitch("print JSON, for scripts"), ...WHICH },
    run: async (flags) => (await import("./members.js")).showMembers(flags),
  },
  revoke: {
    summary: "remove a member or an invitation, and reset its streams",
    examples: ["revoke laptop"],
    flags: WHICH,
    operands: { "<NAME>": "as tunnel members lists it" },
    run: async (flags, [name]) => (await import("./revoke.js")).revoke(flags, name as string),
  },
};
