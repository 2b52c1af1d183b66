import type { Option, Table } from "../config/option.js";
import { SHARED, TABLES } from "../config/schema.js";
import type { Given } from "../config/validate.js";
import { filePath } from "../config/values.js";
import { CLIENT_OPTIONS } from "../config/web.js";
import { badConfig } from "../errors.js";

// The flags that several commands share, and that are no option of the library.

export const config: Option = { placeholder: "FILE", help: "a JSON config file", parse: filePath };
export const aSwitch = (help: string): Option => ({ help, parse: String });
export const profile: Option = {
  placeholder: "NAME",
  help: "a saved config file: profiles/NAME.json in the config folder",
  parse: String,
};
const control: Option = {
  placeholder: "PATH",
  help: "its control socket, if it was started with --control",
  parse: String,
};
/** For a command that speaks to a running tunnel. `chooseTunnel` reads these. */
export const WHICH: Table = {
  name: { placeholder: "NAME", help: "the running tunnel, if there are several", parse: String },
  control,
};
export const NAME_OPERAND = { "[NAME]": "the same as --name NAME" };
/** What both roles take as a command, and the library does not. */
export const PROCESS_FLAGS: Table = {
  config,
  profile,
  name: {
    placeholder: "NAME",
    help: "what status, reload and stop call this process (default: its profile or role)",
    parse: String,
  },
  control: { ...control, help: "a place for the control socket, or off" },
  background: aSwitch("return once it is usable, and leave it running"),
};
const CLIENT_FLAGS: Table = TABLES.client;
const DIAL_OPTIONS =
  "remote keyFile identity serverKey via header tlsCa tlsServerName connectTimeout handshakeTimeout".split(
    " ",
  );
/** For a command that dials a server, and carries nothing. */
export const DIAL_FLAGS: Table = {
  ...Object.fromEntries(Object.entries(CLIENT_FLAGS).filter(([name]) => DIAL_OPTIONS.includes(name))),
  config,
  profile,
};

/** How `join` reaches the server. Its profile keeps them. */
export const JOIN_OPTIONS: Table = {
  ...CLIENT_OPTIONS,
  connectTimeout: SHARED.connectTimeout,
  handshakeTimeout: SHARED.handshakeTimeout,
};

/** The flags, with the name that was given as an operand. */
export function named(flags: Given, name: string | undefined): Given {
  if (name !== undefined && flags.name !== undefined) throw badConfig("there are two names (give one)");
  return { ...flags, name: name ?? flags.name };
}
